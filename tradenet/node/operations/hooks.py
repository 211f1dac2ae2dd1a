"""Where alarms go: a URL, or a program."""

import os
import shutil
import signal
import ssl
import subprocess
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import httpx
import msgspec
import trio

from tradenet.core.trading.values import printable, quoted
from tradenet.errors import BadInput, first_of
from tradenet.files.text import read_text
from tradenet.home.config import Operations
from tradenet.mesh.tcp import explain

URL_VARIABLE = "TRADENET_ALARM_URL"
URL_FILE_VARIABLE = "TRADENET_ALARM_URL_FILE"
MAX_URL_BYTES = 4096
MAX_COMPLAINT_BYTES = 300
READ_PAUSE_SECONDS = 0.01

_WORTH_RETRYING = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)
_SLACK_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})  # Or a broker could write <!channel>.

Message = Mapping[str, str | int]


class Undelivered(Exception):
    """A hook did not take a message. The text never holds the URL. If `is_final`, a retry is no use."""

    def __init__(self, reason: str, is_final: bool = False) -> None:
        super().__init__(reason)
        self.is_final = is_final


class Hook(Protocol):
    """Somewhere to send alarms, and how many times to try each."""

    name: str
    attempts: int

    async def deliver(self, message: Message) -> None:
        """Send one message, or raise `Undelivered`. The caller sets the time limit."""


class UrlHook:
    """POSTs each message to a URL, as JSON."""

    name = "url"
    attempts = 120  # About an hour, for the network may be what the alarm is about.

    def __init__(self, url: httpx.URL) -> None:
        self._url, is_tls = url, url.scheme == "https"
        context = ssl.create_default_context() if is_tls else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        limits = httpx.Limits(max_keepalive_connections=0)  # So there is never anything to close.
        self._client = httpx.AsyncClient(verify=context, trust_env=is_tls, timeout=None, limits=limits)

    async def deliver(self, message: Message) -> None:
        body = {**message, "text": str(message["text"]).translate(_SLACK_MARKUP)}
        try:
            async with self._client.stream("POST", self._url, json=body) as response:  # Its body is not read.
                status = response.status_code
        except (httpx.HTTPError, OSError) as error:
            raise Undelivered(_cause(error)) from None
        if not response.is_success:
            raise Undelivered(f"HTTP {status}", is_final=status < 500 and status not in _WORTH_RETRYING)


class Command:
    """Runs a program for each message, which it gets as JSON on stdin and in its environment."""

    name = "command"
    attempts = 5

    def __init__(self, arguments: tuple[str, ...], folder: Path) -> None:
        self._arguments, self._folder = arguments, folder

    async def deliver(self, message: Message) -> None:
        try:
            process = await trio.lowlevel.open_process(
                self._arguments,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                cwd=self._folder,
                env=_environment(message),
                start_new_session=True,
            )
        except OSError as error:
            raise Undelivered(f"it cannot be started: {explain(error)}") from None
        complaint = bytearray()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_feed, process.stdin, msgspec.json.encode(message) + b"\n")
                nursery.start_soon(_keep_tail, process.stderr, complaint)
                status = await process.wait()
                nursery.cancel_scope.deadline = trio.current_time() + 5 * READ_PAUSE_SECONDS
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                with trio.CancelScope(deadline=trio.current_time() + 1, shield=True):
                    await process.wait()
        if status:
            said = printable(complaint.decode(errors="replace")).strip()
            raise Undelivered(f"exit status {status}" + (f": {said}" if said else ""))


def take_hooks(operations: Operations, home: Path, environment: MutableMapping[str, str]) -> list[Hook]:
    """Return the configured hooks.

    The URL is removed from the environment, so that no child process has it.
    """
    hooks: list[Hook] = []
    url, path = environment.pop(URL_VARIABLE, ""), environment.pop(URL_FILE_VARIABLE, "")
    if url and path:
        raise BadInput(f"set {URL_VARIABLE} or {URL_FILE_VARIABLE}, not both")
    if operations.alarm_url_file:
        hooks.append(_from_file(home / os.path.expanduser(operations.alarm_url_file), "alarm_url_file"))
    elif path:
        hooks.append(_from_file(Path(path), URL_FILE_VARIABLE))
    elif url:
        hooks.append(_webhook(url, URL_VARIABLE))
    if operations.alarm_command:
        program, *arguments = operations.alarm_command
        found = shutil.which(home / os.path.expanduser(program) if "/" in program else program)
        if found is None:
            raise BadInput(f"alarm_command: {quoted(program)} is not a program that can be run")
        hooks.append(Command((os.path.abspath(found), *arguments), home))
    return hooks


def _from_file(path: Path, source: str) -> UrlHook:
    if ":/" in str(path):
        raise BadInput(f"{source} must name a file that holds the URL")
    try:
        return _webhook(read_text(path, MAX_URL_BYTES), str(path))
    except BadInput as fault:
        raise BadInput(f"{source}: {fault}") from None


def _webhook(text: str, source: str) -> UrlHook:
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text.strip())
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 1 << 16:
            try:
                return UrlHook(url)
            except (ValueError, ImportError, httpx.InvalidURL):
                raise BadInput("the proxy that the environment names cannot be used for alarms") from None
    raise BadInput(f"{source} must hold one http:// or https:// URL")


def _cause(error: BaseException) -> str:
    """Describe an error in our own words or the system's, since httpx and the server may quote the URL."""
    name = type(error).__name__
    while (cause := error.__cause__ or error.__context__) and not isinstance(error, ssl.SSLError):
        error = first_of(cause)
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or 'closed').lower().replace('_', ' ')}"
    return explain(error) if isinstance(error, OSError) and error.errno else f"no HTTP answer ({name})"


def _environment(message: Message) -> dict[str, str]:
    def is_secret(name: str) -> bool:
        return name.startswith("TRADENET_") and ("PASSWORD" in name or "PASSPHRASE" in name)

    inherited = {name: value for name, value in os.environ.items() if not is_secret(name)}
    return inherited | {f"TRADENET_ALARM_{key.upper()}": str(value) for key, value in message.items()}


async def _feed(stdin: trio.abc.SendStream | None, data: bytes) -> None:
    if stdin is not None:
        async with stdin:
            with suppress(trio.BrokenResourceError):  # It need not read.
                await stdin.send_all(data)


async def _keep_tail(stderr: trio.abc.ReceiveStream | None, tail: bytearray) -> None:
    if stderr is not None:
        async with stderr:
            async for data in stderr:
                tail[:] = (tail + data)[-MAX_COMPLAINT_BYTES:]
                await trio.sleep(READ_PAUSE_SECONDS)
