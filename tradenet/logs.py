"""A daemon's log on stderr, as text or as JSON.

Messages quote brokers, peers and files, so whatever could end a line or steer a terminal is escaped here,
once. A pipe blocks its writer when its reader stalls, and a Queen who blocks is deposed; so a thread does
the writing, and lines that it has no room for are counted and dropped.
"""

import io
import json
import logging
import os
import queue
import select
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any, NamedTuple

from tradenet.errors import TradenetError, first_of

log = logging.getLogger("tradenet")

STDERR = 2
MAX_WAITING_LINES = 1000
MAX_MESSAGE_CHARACTERS = 2000
MAX_TRACEBACK_CHARACTERS = 16_000
FLUSH_SECONDS = 1.0


class LogStyle(NamedTuple):
    """How a task's lines are written, and whom they are about."""

    format: str = "text"
    group: str | None = None
    member: str | None = None


current_style = ContextVar("current_style", default=LogStyle())  # noqa: B039 - It is immutable.


def speak_as(group: str, member: str) -> None:
    """Name this group and member in the lines of the present task, and of the tasks that it starts."""
    current_style.set(LogStyle(current_style.get().format, group, member))


def event(name: str, **fields: object) -> dict[str, object]:
    """Return the `extra` for a line that programs may look for, by its event's name and fields."""
    return {"fields": {"event": name, **fields} if name else {}}


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def attach(default: LogStyle, prefix: str = "", may_block: bool = False) -> logging.Handler:
    """Send tradenet's own lines to stderr, and return the handler."""
    if sys.__stderr__ is None:  # It is closed, and the next file to be opened would get the log.
        os.dup2(os.open(os.devnull, os.O_WRONLY), STDERR)
        os.set_inheritable(STDERR, True)
    is_direct = may_block or stat.S_ISREG(os.fstat(STDERR).st_mode)  # A file keeps the line before a kill.
    handler = Direct(STDERR) if is_direct else Queued(STDERR)
    handler.setFormatter(LineFormatter(default, prefix))
    current_style.set(default)
    log.addHandler(handler)
    log.setLevel(logging.WARNING if prefix else logging.INFO)
    log.propagate = False
    return handler


@contextmanager
def to_stderr(default: LogStyle, prefix: str = "", may_block: bool = False) -> Iterator[None]:
    """Log to stderr for the length of the block.

    It also takes in what libraries log, warn of and print, and the error that ends the process.
    """
    handler = attach(default, prefix, may_block)
    last_resort, logging.lastResort = logging.lastResort, handler
    printed = io.TextIOWrapper(io.BufferedWriter(_Printed()), "utf-8", "replace", line_buffering=True)
    try:
        with redirect_stderr(printed), redirect_stdout(printed):
            yield
    except Exception as error:
        if not isinstance(cause := first_of(error), TradenetError):
            log.critical("stopped by a bug: %r", cause, exc_info=error, extra=event("fatal"))
            sys.exit(1)
        if default.format == "text":
            raise
        log.error("%s", cause, extra=event("fatal"))
        sys.exit(cause.exit_status)
    finally:
        printed.flush()
        logging.lastResort = last_resort
        log.removeHandler(handler)
        handler.close()


class LineFormatter(logging.Formatter):
    """Formats a record as escaped text or as one line of JSON."""

    def __init__(self, default: LogStyle, prefix: str = "") -> None:
        super().__init__()
        self._default, self._prefix = default, prefix

    def format(self, record: logging.LogRecord) -> str:
        _, group, member = current_style.get(self._default)
        time, message = timestamp(record.created), self._prefix + record.getMessage()[:MAX_MESSAGE_CHARACTERS]
        trace = self.formatException(record.exc_info)[-MAX_TRACEBACK_CHARACTERS:] if record.exc_info else ""
        if self._default.format == "text":
            line = f"{time} {record.levelname} {f'{group}: ' if group else ''}{message}"
            return "\n    ".join(map(_escaped, [line, *trace.splitlines()]))
        head = {"time": time, "level": record.levelname.lower(), "group": group, "member": member}
        tail = getattr(record, "fields", {}) | ({"traceback": trace} if trace else {})
        return json.dumps(head | {"message": message} | tail, default=str)


class Direct(logging.Handler):
    """Writes each line at once, and waits if the descriptor is full."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor

    def emit(self, record: logging.LogRecord) -> None:
        self._write(self._line(record))

    def _line(self, record: logging.LogRecord) -> bytes:
        try:
            return (self.format(record) + "\n").encode()
        except Exception as error:  # A bad call of the log must not stop whoever made it.
            return self._remark(f"a line from {record.pathname}:{record.lineno} is lost: {error!r}")

    def _remark(self, text: str, **extra: object) -> bytes:
        record = logging.makeLogRecord({"msg": text, "levelname": "WARNING", **extra})
        return (self.format(record) + "\n").encode()

    def _write(self, line: bytes) -> None:
        with suppress(OSError):  # There is nowhere left to say so.
            while line:
                try:
                    line = line[os.write(self._descriptor, line) :]
                except BlockingIOError:
                    select.select([], [self._descriptor], [])


class Queued(Direct):
    """Hands each line to a writer thread, and drops it if too many are waiting."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self._lines = queue.SimpleQueue[bytes | None]()
        self._dropped = 0
        self._is_closed = False
        self._writer = threading.Thread(target=self._keep_writing, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= MAX_WAITING_LINES:
            self._dropped += 1
        else:
            self._lines.put(self._dropped_notice() + self._line(record))

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._lines.put(self._dropped_notice())
            self._lines.put(None)
            self._writer.join(FLUSH_SECONDS)
        super().close()

    def _dropped_notice(self) -> bytes:
        """Return a line that says how many were dropped since the last such line, if any were."""
        count, self._dropped = self._dropped, 0
        text = f"{count} lines were dropped, because stderr was not being read"
        return self._remark(text, **event("lines_dropped", count=count)) if count else b""

    def _keep_writing(self) -> None:
        while (line := self._lines.get()) is not None:
            self._write(line)


class _Printed(io.RawIOBase):
    """A stream that turns whatever is printed to it into warnings in the log."""

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return STDERR

    def write(self, data: Any) -> int:
        if text := bytes(data).decode(errors="replace").rstrip():
            log.warning("%s", text)
        return len(data)


def _escaped(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
