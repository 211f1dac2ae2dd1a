"""The exchange's own record of what it was asked and what it did, as JSON Lines."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from io import FileIO
from pathlib import Path

import msgspec

from tradenet.core.trading.values import plain, printable
from tradenet.errors import BadInput
from tradenet.exchange.orders import ExchangeReport, ReportKind, UnreadableOrder


class LoggedEvent(msgspec.Struct, omit_defaults=True, gc=False):
    """One line of the log. The field names are its JSON keys."""

    event: ReportKind
    time_ns: int
    order_number: str | None
    sender: str
    account: str | None
    symbol: str | None
    side: str | None
    quantity: str | None
    limit: str | None
    price: str | None = None
    reason: str = ""
    commission: str | None = None
    replaces: str | None = None
    venue: str = ""


class EventLog:
    """Writes the file of `--record`. After one failed write, every later one fails too."""

    def __init__(self, file: FileIO, name: str) -> None:
        self._file = file
        self._name = name
        self._encoder = msgspec.json.Encoder()
        self._fault: BadInput | None = None  # A second try might repeat the lines that the first did write.

    def write(self, entries: Sequence[ExchangeReport | UnreadableOrder], time_ns: int) -> None:
        """Append a line for each entry.

        On return the lines are with the operating system: they outlive this process, not the machine.
        """
        if self._fault is not None:
            raise self._fault
        unwritten = self._encoder.encode_lines([_line(entry, time_ns) for entry in entries])
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            self._fault = BadInput(f"{self._name}: cannot be written: {error.strerror}")
            raise self._fault from None


@contextmanager
def open_event_log(path: Path) -> Iterator[EventLog]:
    """Open the log for appending, so that a restart destroys no evidence."""
    name = printable(str(path))
    try:
        file = FileIO(path, "a")
    except OSError as error:
        raise BadInput(f"{name}: cannot be written: {error.strerror}") from None
    with file:
        yield EventLog(file, name)


def _line(entry: ExchangeReport | UnreadableOrder, time_ns: int) -> LoggedEvent:
    if isinstance(entry, UnreadableOrder):
        who = (entry.number, entry.sender, entry.account)
        return LoggedEvent(ReportKind.REJECTED, time_ns, *who, None, None, None, None, reason=entry.reason)
    order, request, is_fill = entry.order, entry.order.request, entry.event is ReportKind.FILL
    return LoggedEvent(
        entry.event,
        time_ns,
        request.number if request.reference is None else request.reference,
        request.sender,
        request.account,
        request.symbol,
        request.side,
        plain(entry.fill_quantity if is_fill else _unfilled(entry)),
        None if request.limit is None else plain(request.limit),
        plain(entry.fill_price) if is_fill else None,
        order.reason,
        plain(entry.commission) if entry.commission else None,
        _replaced_number(entry),
        request.destination,
    )


def _replaced_number(report: ExchangeReport) -> str | None:
    is_replace = report.event is ReportKind.MODIFIED and report.order.request.reference is None
    return report.change.order_number if is_replace and report.change is not None else None


def _unfilled(report: ExchangeReport) -> Decimal:
    order = report.order
    return order.request.quantity - order.filled if order.filled else order.request.quantity
