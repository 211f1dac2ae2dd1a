"""Where the console listens, and the names under which it may be asked."""

import re
import ssl
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from typing import NoReturn, Self

from cryptography import x509

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.mesh.host_port import format_address, parse_address

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")


@dataclass(frozen=True)
class Site:
    """The console's address, its TLS certificate, and the reverse proxy in front of it, if any."""

    host: str
    port: int
    tls: ssl.SSLContext | None = None
    certified: tuple[str, ...] = ()  # The certificate's names.
    proxy: str | None = None  # The origin at which a reverse proxy serves it.

    @classmethod
    def parse(cls, listen: str, cert: Path | None, key: Path | None, proxy: str | None) -> Self:
        host, port = parse_address(listen)
        if key is not None and cert is None:
            raise BadInput("--key needs --cert")
        if cert is None and proxy is None and not _is_loopback(host):
            raise BadInput(
                f"{host} is not loopback, so it needs TLS: give --cert and --key, "
                "or --proxy https://NAME if a reverse proxy provides it"
            )
        tls, certified = (None, ()) if cert is None else _read_certificate(cert, key)
        return cls(host, port, tls, certified, None if proxy is None else _parse_origin(proxy))

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    @property
    def origin(self) -> str:
        """The origin that a device should open."""
        exact = [name for name in self.certified if not name.startswith("*")]
        host = exact[0] if exact and self.host not in exact else self.host
        return self.proxy or f"{self.scheme}://{format_address(host, self.port)}"

    def knows_host(self, header: str) -> bool:
        """Whether a Host header names this console.

        This stops DNS rebinding: a page whose own name has been pointed at this machine still sends that
        name.
        """
        name = _name_in(header)
        if name is None:
            return False
        if _is_loopback(name) or name == self.host or (_is_address(name) and not _is_loopback(self.host)):
            return True
        if self.proxy is not None and name == _name_in(self.proxy.removeprefix("https://")):
            return True
        return name in self.certified or "*." + name.partition(".")[2] in self.certified

    def is_proxied(self, origin: str | None) -> bool:
        """Whether a request came through the proxy. If there is one, only an `http://` origin did not."""
        return self.proxy is not None and not (origin or "").startswith("http://")

    def knows_origin(self, origin: str, host_header: str) -> bool:
        return origin.lower() in (self.proxy, f"{self.scheme}://{host_header.lower()}")


def _name_in(authority: str) -> str | None:
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2]) if match else None


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def _is_loopback(name: str) -> bool:
    return name == "localhost" or (_is_address(name) and ip_address(name).is_loopback)


def _parse_origin(text: str) -> str:
    scheme, _, authority = text.lower().removesuffix("/").partition("://")
    if scheme != "https" or _name_in(authority) is None:
        raise BadInput(f"--proxy {quoted(text)} must be https://NAME or https://NAME:PORT, with no path")
    return f"https://{authority.removesuffix(':443')}"


def _read_certificate(cert: Path, key: Path | None) -> tuple[ssl.SSLContext, tuple[str, ...]]:
    def refuse_to_prompt() -> NoReturn:
        raise BadInput(f"the key in {key or cert} is encrypted; give one that is not")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_alpn_protocols(["http/1.1"])
    files = f"{cert} and {key}" if key else str(cert)
    try:
        context.load_cert_chain(cert, key, refuse_to_prompt)
        extensions = x509.load_pem_x509_certificate(cert.read_bytes()).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except ssl.SSLError:
        raise BadInput(f"there is no PEM certificate with its own key in {files}") from None
    except OSError as error:
        raise BadInput(f"cannot read {files}: {error.strerror}") from None
    except x509.ExtensionNotFound:
        raise BadInput(f"{cert} has no subjectAltName, so no browser would accept it") from None
    hosts = [*names.get_values_for_type(x509.DNSName), *names.get_values_for_type(x509.IPAddress)]
    return context, tuple(str(host).lower() for host in hosts)
