"""Finds the loader for a file, ours or a plugin's, and narrows its tape to what was asked for."""

import importlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, cast

from tradenet.core.market.order_events import Event
from tradenet.core.trading.values import printable, quoted
from tradenet.errors import BadInput
from tradenet.files.text import TextDecoder
from tradenet.tape.input_file import Source
from tradenet.tape.interval import between
from tradenet.tape.lobster import is_like_an_orderbook_row
from tradenet.tape.tape import Loader, Tape
from tradenet.tape.text_rows import first_rows

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "tradenet.loaders"
BUILT_IN = ("lobster", "databento", "itch", "store", "sets")  # Each is a module here.
MAX_LISTED_SYMBOLS = 30


@contextmanager
def open_tape(
    path: Path | str,
    symbols: Iterable[str] = (),
    *,
    format: str | None = None,
    start: str | None = None,
    end: str | None = None,
) -> Iterator[Tape]:
    """Open a file as a tape of the events of `symbols`, or of all. There is at least one.

    `start` and `end` are each a time of day at the exchange, or an ISO date and time, and both are included.
    From a `start`, the books as they then stood come first, as one instant of ADDs in queue order.
    """
    wanted = frozenset([symbols] if isinstance(symbols, str) else symbols)
    with ExitStack() as stack:
        source = Source(Path(path), stack)
        loader = _named(format) if format else _recognising(source)
        if loader is None:
            raise _unrecognised(source)
        tape = _narrowed(loader.read(source, wanted), wanted, source.name)
        if (first := next(tape.events, None)) is None:
            raise BadInput(f"{source.name}: has no events")
        tape = replace(tape, events=chain([first], tape.events))
        yield replace(tape, events=between(tape, first.time_ns, start, end), seek=None)


def is_tape(path: Path | str) -> bool:
    """Whether some loader recognises the content. False for what cannot be read."""
    with ExitStack() as stack:
        try:
            source = Source(Path(path), stack)
        except BadInput:
            return False
        return _recognising(source) is not None


def listed(symbols: Collection[str]) -> str:
    names = [printable(symbol, 40) or "one without a name" for symbol in sorted(symbols)[:MAX_LISTED_SYMBOLS]]
    more = len(symbols) - len(names)
    return (", ".join(names) or "none") + (f" and {more} more" if more else "")


def absent(name: str, missing: Collection[str], present: Collection[str]) -> BadInput:
    return BadInput(f"{name}: has no symbol {listed(missing)}; it has {listed(present)}")


def _narrowed(tape: Tape, wanted: frozenset[str], name: str) -> Tape:
    if not wanted:
        return replace(tape, events=iter(tape.events))
    seek = tape.seek
    return replace(
        tape,
        events=_only(wanted, tape.events, tape.symbols, name),
        seek=(lambda time_ns: _only(wanted, seek(time_ns), tape.symbols, name)) if seek else None,
    )


def _only(
    wanted: frozenset[str], events: Iterable[Event], known: Collection[str], name: str
) -> Iterator[Event]:
    seen = set()
    for event in events:
        seen.add(event.symbol)
        if event.symbol in wanted:
            yield event
    seen.update(known)
    if wanted - seen:
        raise absent(name, wanted - seen, seen)


def _recognising(source: Source) -> Loader | None:
    for name in BUILT_IN:
        if (loader := _named(name)).recognises(source):
            return loader
    return next((loader for loader in map(_named, _plugins()) if loader.recognises(source)), None)


def _named(name: str) -> Loader:
    if name.lower() in BUILT_IN:
        return cast(Loader, importlib.import_module(f"tradenet.tape.{name.lower()}"))
    plugins = _plugins()
    if name not in plugins:
        raise BadInput(f"there is no format {quoted(name)}; there are {', '.join([*BUILT_IN, *plugins])}")
    try:
        return cast(Loader, plugins[name].load())
    except Exception as error:
        raise BadInput(f"the loader {quoted(name)} cannot be imported: {printable(repr(error))}") from error


def _plugins() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def _unrecognised(source: Source) -> BadInput:
    if source.path.is_dir():
        return BadInput(f"{source.name}: is a folder with no SETS files; name a file")
    if source.fault:
        return BadInput(f"{source.name}, row 1: {source.fault}")
    if source.head.startswith(b"DBN"):
        return BadInput(f"{source.name}: is in Databento's binary encoding; convert it to CSV")
    if not TextDecoder(source.name).feed(source.head, final=True).strip():
        return BadInput(f"{source.name}: is empty")
    if any(map(is_like_an_orderbook_row, first_rows(source, 2))):
        return BadInput(f"{source.name}, row 1: is like LOBSTER's orderbook file; give the message file")
    return BadInput(
        f"{source.name}, row 1: is not order flow in a known format ({', '.join([*BUILT_IN, *_plugins()])});"
        " name the format to learn what is wrong"
    )
