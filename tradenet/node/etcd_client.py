"""A group's roster, kept under one key in etcd and reached through its v3 JSON gateway.

The value begins `{"format":1,"version":N,`. etcd orders values as bytes, so one transaction can test for
that beginning without a read before it, and a value of a newer format is never overwritten.
"""

import os
import ssl
from base64 import b64encode
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import NoReturn, TypeVar

import httpx
import msgspec
import trio
from msgspec import Struct

from tradenet.core.group.protocol.roster import Roster
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput, Unreachable, first_of
from tradenet.files.text import read_text
from tradenet.format_versions import NewerFormat, check_format
from tradenet.home.arbiter_url import PASSWORD_VARIABLE, EtcdUrl

FORMAT_VERSION = 1
CALL_SECONDS = 1.0
HEAD_START_SECONDS = 0.2  # How long an endpoint may be silent before the next is asked as well.
WARM_SECONDS = 5.0
MAX_ANSWER_BYTES = 64 * 1024
MAX_PASSWORD_BYTES = 4096
MAX_REASON_CHARACTERS = 200

_GRPC_UNAVAILABLE = 14
_HEADERS = {
    "Content-Type": "application/json",
    "Accept-Encoding": "identity",
    "Grpc-Metadata-Hasleader": "true",  # A member that has lost its cluster says so instead of waiting.
}

Answer = TypeVar("Answer")


class EtcdUnavailable(Unreachable):
    """No usable answer came from etcd. A swap that ends so may still take effect."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class _Failure(Exception):
    """One request to one endpoint failed. `code` is gRPC's, if etcd itself refused."""

    def __init__(self, reason: str, code: int | None = None) -> None:
        super().__init__(reason)
        self.code = code


class _Pair(Struct):
    value: bytes = b""


class _Range(Struct):
    kvs: tuple[_Pair, ...] = ()


class _RangeAnswer(_Range, kw_only=True):
    header: dict[str, object]  # Required, so that another server's `{}` is not taken for an empty etcd.


class _Step(Struct):
    response_range: _Range | None = None


class _TxnAnswer(Struct):
    header: dict[str, object]
    responses: tuple[_Step]
    succeeded: bool = False


class _Token(Struct):
    token: str


class _EtcdError(Struct):
    code: int
    message: str = ""


class _Gateway:
    """Sends requests to whichever of etcd's endpoints answers first.

    A request may reach several of them, so each must be harmless when it is repeated.
    """

    def __init__(self, client: httpx.AsyncClient, url: EtcdUrl, password: str) -> None:
        self._client, self._url, self._password = client, url, password
        self._preferred = url.endpoints[0]
        self._token: str | None = None

    async def call(self, path: str, request: object, kind: type[Answer], seconds: float) -> Answer:
        endpoints = list(dict.fromkeys([self._preferred, *self._url.endpoints]))
        reasons = dict.fromkeys(endpoints, f"no answer in {seconds:g} s")
        answers: list[Answer] = []

        async def attempt(endpoint: str, failed: trio.Event) -> None:
            try:
                answers.append(await self._post_as_user(endpoint, path, request, kind))
            except _Failure as failure:
                reasons[endpoint] = self._fit_to_print(str(failure))
                failed.set()
            else:
                self._preferred = endpoint
                nursery.cancel_scope.cancel()

        with trio.move_on_after(seconds):
            async with trio.open_nursery() as nursery:
                for endpoint in endpoints:
                    nursery.start_soon(attempt, endpoint, failed := trio.Event())
                    with trio.move_on_after(min(HEAD_START_SECONDS, seconds / len(endpoints))):
                        await failed.wait()
        if not answers:
            raise EtcdUnavailable("; ".join(f"etcd at {at}: {reasons[at]}" for at in self._url.endpoints))
        return answers[0]

    async def _post_as_user(self, endpoint: str, path: str, request: object, kind: type[Answer]) -> Answer:
        if self._url.user is None:
            return await self._post(endpoint, path, request, kind)
        if self._token is not None:
            try:
                return await self._post(endpoint, path, request, kind, self._token)
            except _Failure as failure:
                # Releases of etcd differ in the code with which they refuse a stale token.
                if failure.code in (None, _GRPC_UNAVAILABLE):
                    raise
        self._token = await self._authenticate(endpoint)
        return await self._post(endpoint, path, request, kind, self._token)

    async def _authenticate(self, endpoint: str) -> str:
        request = {"name": self._url.user, "password": self._password}
        try:
            token = (await self._post(endpoint, "auth/authenticate", request, _Token)).token
        except _Failure as failure:
            if "authentication is not enabled" in str(failure):
                return ""
            raise
        if not (token.isascii() and token.isprintable()):
            raise _Failure("its answer is not etcd's")
        return token

    async def _post(
        self, endpoint: str, path: str, request: object, kind: type[Answer], token: str = ""
    ) -> Answer:
        url = f"{'https' if self._url.tls else 'http'}://{endpoint}/v3/{path}"
        headers = {"Authorization": token} if token else {}
        content, body = msgspec.json.encode(request), b""
        try:
            async with self._client.stream("POST", url, content=content, headers=headers) as response:
                async for chunk in response.aiter_raw():
                    if len(body := body + chunk) > MAX_ANSWER_BYTES:
                        raise _Failure(f"its answer is longer than {MAX_ANSWER_BYTES} bytes")
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise _Failure(_root_cause(error)) from None
        return _decode_answer(response.status_code, body, kind)

    def _fit_to_print(self, text: str) -> str:
        text = text.replace(self._password, "***") if self._password else text
        words = "".join(each if each.isprintable() else " " for each in text).split()
        return " ".join(words)[:MAX_REASON_CHARACTERS]


class EtcdStore:
    """Reads and swaps the roster under one key. Both raise `EtcdUnavailable`."""

    def __init__(self, gateway: _Gateway, key: str) -> None:
        self._gateway, self._key = gateway, key
        self._get = {"key": _base64(key.encode())}

    async def read(self) -> Roster | None:
        """Return the stored roster, if any. The read is linearizable, which is etcd's default."""
        return self._roster_in(await self._gateway.call("kv/range", self._get, _RangeAnswer, CALL_SECONDS))

    async def swap(self, base_version: int | None, roster: Roster) -> Roster | None:
        """Store `roster` if `base_version` is stored (None: if nothing is). Returns what is stored then."""
        put = self._get | {"value": _base64(_encode(roster))}
        request = {
            "compare": [self._get | test for test in _tests_for(base_version)],
            "success": [{"request_put": put}],
            "failure": [{"request_range": self._get}],
        }
        answer = await self._gateway.call("kv/txn", request, _TxnAnswer, CALL_SECONDS)
        if answer.succeeded:
            return roster
        if (found := answer.responses[0].response_range) is None:
            raise EtcdUnavailable("etcd refused a swap and did not say what it holds")
        stored = self._roster_in(found)
        if stored is not None and stored.version == base_version:
            raise EtcdUnavailable(f"etcd's key {self._key} has been rewritten by something else")
        return stored

    async def keep_warm(self) -> NoReturn:
        """Read now and then, so that a failover finds a live endpoint, a connection and a valid token."""
        while True:
            with suppress(EtcdUnavailable):  # Whoever needs etcd will be told the same.
                await self._gateway.call("kv/range", self._get, _RangeAnswer, WARM_SECONDS)
            await trio.sleep(WARM_SECONDS)

    def _roster_in(self, found: _Range) -> Roster | None:
        if not found.kvs:
            return None
        try:
            stored = msgspec.json.decode(found.kvs[0].value, type=dict[str, object])
            check_format(f"etcd's key {self._key}", msgspec.convert(stored["format"], int), FORMAT_VERSION)
            return msgspec.convert([stored[name] for name in Roster.__struct_fields__], Roster)
        except NewerFormat as fault:
            raise EtcdUnavailable(str(fault)) from None
        except (KeyError, ValueError, RecursionError, msgspec.DecodeError):
            raise EtcdUnavailable(f"etcd's key {self._key} does not hold a roster") from None


@asynccontextmanager
async def open_etcd(url: EtcdUrl, group_id: str) -> AsyncIterator[EtcdStore]:
    """Open a group's store, without waiting for etcd.

    Raises `BadInput` for a password or certificate that cannot be read.
    """
    password = "" if url.user is None else _read_password(os.environ)
    client = httpx.AsyncClient(
        verify=_tls_context(url),
        trust_env=False,
        timeout=None,
        headers=_HEADERS,
        limits=httpx.Limits(max_connections=8 * len(url.endpoints), keepalive_expiry=3 * WARM_SECONDS),
    )
    store = EtcdStore(_Gateway(client, url, password), f"{url.prefix}/{group_id}/roster")
    async with client, trio.open_nursery() as nursery:
        nursery.start_soon(store.keep_warm)
        yield store
        nursery.cancel_scope.cancel()


def _encode(roster: Roster) -> bytes:
    head = {"format": FORMAT_VERSION, "version": roster.version}
    return msgspec.json.encode(head | msgspec.structs.asdict(roster))


def _tests_for(version: int | None) -> list[dict[str, str]]:
    """Return etcd's comparisons that hold only if this version is stored, or with None, if nothing is."""
    if version is None:
        return [{"target": "CREATE", "result": "EQUAL", "create_revision": "0"}]
    head = b'{"format":%d,"version":%d' % (FORMAT_VERSION, version)
    return [  # "-" is the byte after ",". A missing key fails every test of its value.
        {"target": "VALUE", "result": "GREATER", "value": _base64(head + b",")},
        {"target": "VALUE", "result": "LESS", "value": _base64(head + b"-")},
    ]


def _base64(data: bytes) -> str:
    return b64encode(data).decode()


def _decode_answer(status: int, body: bytes, kind: type[Answer]) -> Answer:
    try:
        if status == httpx.codes.OK:
            return msgspec.json.decode(body, type=kind)
        refusal = msgspec.json.decode(body, type=_EtcdError)
    except (ValueError, RecursionError, msgspec.DecodeError):
        if status == httpx.codes.OK:
            raise _Failure("its answer is not etcd's") from None
        raise _Failure(f"HTTP {status}: {body.decode(errors='replace')}") from None
    raise _Failure(refusal.message.removeprefix("etcdserver: "), refusal.code)


def _root_cause(error: BaseException) -> str:
    """Describe the innermost error. httpx and trio wrap it in others that say nothing."""
    while (cause := error.__cause__ or error.__context__) and not isinstance(error, ssl.SSLError):
        error = first_of(cause)
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or 'closed').lower().replace('_', ' ')}"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return str(error) or "the connection was lost"


def _read_password(environment: Mapping[str, str]) -> str:
    file_variable = f"{PASSWORD_VARIABLE}_FILE"
    password, path = environment.get(PASSWORD_VARIABLE), environment.get(file_variable)
    if password and path:
        raise BadInput(f"set {PASSWORD_VARIABLE} or {file_variable}, not both")
    if path:
        password = read_text(Path(path), MAX_PASSWORD_BYTES).rstrip("\r\n")
    if not password:
        raise BadInput(f"the arbiter names a user, so {PASSWORD_VARIABLE} or {file_variable} must be set")
    if not password.isprintable():
        raise BadInput(f"{file_variable if path else PASSWORD_VARIABLE} must hold one line of text")
    return password


def _tls_context(url: EtcdUrl) -> ssl.SSLContext:
    """Return a context that verifies the certificate and the host name.

    With `ca`, no other authority is trusted.
    """
    if not url.tls:
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Never used; it spares loading the system's roots.
    try:
        context = ssl.create_default_context(cafile=url.ca and url.ca.expanduser())
    except OSError as error:
        raise BadInput(f"arbiter: ca {quoted(url.ca)} cannot be loaded: {error.strerror}") from None
    try:
        if url.cert is not None:
            context.load_cert_chain(url.cert.expanduser(), url.key and url.key.expanduser(), _never_prompt)
    except OSError as error:
        raise BadInput(
            f"arbiter: cert {quoted(url.cert)} and its key cannot be loaded: {error.strerror}"
        ) from None
    return context


def _never_prompt() -> NoReturn:
    raise BadInput("arbiter: key is encrypted, and a daemon cannot ask for its passphrase")
