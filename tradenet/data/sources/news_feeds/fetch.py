"""Fetches a feed from a server that may be slow, huge or sly.

An address may hold a password or a token, and errors travel to requestors. So no message here repeats an
address, nor the words of an exception or a server, which might.
"""

import functools
import ipaddress
import socket
import ssl
import zlib
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import trio

from tradenet.data.errors import RateLimited, UpstreamFailure
from tradenet.data.sources.web_text import retry_seconds

MAX_FEED_BYTES = 5 * 2**20
MAX_REDIRECTS = 5

_HEADERS = {
    "User-Agent": "tradenet (feed reader)",
    "Accept": "application/rss+xml, application/atom+xml, application/xml;q=0.9, */*;q=0.5",
    "Accept-Encoding": "gzip",
}


class Document(NamedTuple):
    """A feed's bytes, with the charset that its server stated and that server's scheme and host."""

    content: bytes
    charset: str | None = None
    origin: str = ""


class Missing(UpstreamFailure):
    """The server has no such feed."""


def read_file(path: Path, name: str) -> Document:
    try:
        if not path.is_file():
            raise UpstreamFailure(f"{name} is not a file")
        with path.open("rb") as file:
            content = file.read(MAX_FEED_BYTES + 1)
    except OSError as error:
        raise UpstreamFailure(f"{name} could not be read: {error.strerror}") from None
    _check_size(len(content), name)
    return Document(content)


def new_client() -> httpx.AsyncClient:
    """Make an HTTP client with no timeout of its own.

    That would be for each read, which a server defeats by dripping bytes.
    """
    return httpx.AsyncClient(headers=_HEADERS, timeout=None, verify=_tls_context())


@functools.cache
def _tls_context() -> ssl.SSLContext:
    """Make the TLS context once.

    Loading the authorities' certificates takes longer than reading most feeds.
    """
    return httpx.create_ssl_context()


async def download(client: httpx.AsyncClient, url: str, name: str, timeout_seconds: float) -> Document:
    """Fetch a feed, within a time for the whole of it and a bound on its size."""
    try:
        with trio.fail_after(timeout_seconds):
            return await _follow(client, client.build_request("GET", url), name)
    except trio.TooSlowError:
        raise UpstreamFailure(f"{name} did not answer in full within {timeout_seconds:g} s") from None
    except httpx.ConnectError:
        raise UpstreamFailure(f"{name} could not be reached") from None
    except (httpx.HTTPError, httpx.InvalidURL, zlib.error, OSError, ValueError, OverflowError) as error:
        raise UpstreamFailure(f"{name} sent a broken reply ({type(error).__name__})") from None


async def _follow(client: httpx.AsyncClient, request: httpx.Request, name: str) -> Document:
    """Send a request and follow its redirects, but never from a public host to a private address."""
    been_public = False
    for _ in range(MAX_REDIRECTS + 1):
        response = await client.send(request, stream=True)
        try:
            if response.next_request is None:
                return await _read(response, name)
        finally:
            await response.aclose()
        been_public = been_public or not await _is_private_host(request.url)
        request = response.next_request
        if request.url.scheme not in ("http", "https"):
            raise UpstreamFailure(f"{name} redirects to something other than http or https")
        if been_public:
            if not all(map(is_public, await _addresses(request.url))):
                raise _led_inside(name)
            request.extensions = {**request.extensions, "trace": _peer_check(request.url, name)}
    raise UpstreamFailure(f"{name} redirects more than {MAX_REDIRECTS} times")


async def _read(response: httpx.Response, name: str) -> Document:
    status = response.status_code
    if status == 429:
        wait_seconds = retry_seconds(response.headers.get("Retry-After"))
        raise RateLimited(f"{name} wants fewer requests (HTTP 429)", wait_seconds)
    if status != 200:
        raise (Missing if status == 404 else UpstreamFailure)(f"{name} answered HTTP {status}")
    # httpx would inflate each chunk whole, before its size could be looked at.
    packed = response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip", "deflate")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    content = bytearray()
    async for chunk in response.aiter_raw():
        content += inflater.decompress(chunk, MAX_FEED_BYTES + 1 - len(content)) if packed else chunk
        _check_size(max(len(content), response.num_bytes_downloaded), name)
    if packed and not inflater.eof:
        raise UpstreamFailure(f"{name} was cut short")
    origin = f"{response.url.scheme}://{response.url.netloc.decode()}"
    return Document(bytes(content), response.charset_encoding, origin)


def _check_size(size_bytes: int, name: str) -> None:
    if size_bytes > MAX_FEED_BYTES:
        raise UpstreamFailure(f"{name} is larger than {MAX_FEED_BYTES // 2**20} MiB")


def is_public(address: str) -> bool:
    ip = ipaddress.ip_address(address)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_global


async def _addresses(url: httpx.URL) -> list[str]:
    """Resolve a URL's host. Return nothing for a name that does not resolve here, as behind a proxy."""
    try:
        found = await trio.socket.getaddrinfo(url.raw_host, None, type=socket.SOCK_STREAM)
    except socket.gaierror:
        return []
    return [str(address[0]) for *_, address in found]


async def _is_private_host(url: httpx.URL) -> bool:
    addresses = await _addresses(url)
    return bool(addresses) and not any(map(is_public, addresses))


def _peer_check(url: httpx.URL, name: str) -> Callable[[str, dict[str, Any]], Awaitable[None]]:
    """Return an httpx trace hook that refuses a connection to a private address.

    A name may resolve otherwise the second time. So look at the socket too, before anything is sent.
    """
    direct = False

    async def trace(event: str, details: dict[str, Any]) -> None:
        nonlocal direct
        if event == "connection.connect_tcp.started":
            direct = details["host"] == url.raw_host.decode()  # Otherwise it is the owner's proxy.
        elif event == "connection.connect_tcp.complete" and direct:
            stream = details["return_value"]
            if not is_public(stream.get_extra_info("server_addr")[0]):
                await stream.aclose()
                raise _led_inside(name)

    return trace


def _led_inside(name: str) -> UpstreamFailure:
    return UpstreamFailure(f"{name} redirects from a public host to a private address")
