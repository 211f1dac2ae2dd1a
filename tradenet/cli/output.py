"""Tables for people, JSON Lines for programs."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec

from tradenet.core.trading.values import plain
from tradenet.errors import BadInput


def print_json(*objects: Mapping[str, object]) -> None:
    sys.stdout.buffer.write(b"".join(msgspec.json.encode(item) + b"\n" for item in objects))
    sys.stdout.buffer.flush()


def print_csv(text: str) -> None:
    """Print CSV in UTF-8, whatever the terminal's encoding."""
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], numbers: int = 0) -> None:
    """Print rows under headings. The first `numbers` columns are aligned as numbers.

    A cell is always text, never markup. None is an empty cell.
    """
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="bold")
    for at, heading in enumerate(headings):
        table.add_column(heading, overflow="fold", justify="right" if at < numbers else "left")
    for row in rows:
        table.add_row(*(Text("" if cell is None else str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def show_own_log(talkative: str = "") -> None:
    """Send tradenet's warnings to stderr, and no library's. The logger `talkative` also logs its INFO."""
    handler = _Stderr()
    handler.addFilter(logging.Filter("tradenet"))
    logging.basicConfig(format="tradenet: %(message)s", handlers=[handler])
    if talkative:
        logging.getLogger(talkative).setLevel(logging.INFO)


class _Stderr(logging.Handler):
    """Logs to whatever `sys.stderr` is at the time, since a progress bar puts its own there."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(things: str) -> Iterator[Callable[[int, int | None], None]]:
    """Show a progress bar, if stderr is a terminal.

    It yields a function that is told how many are done, and of how many if that is known.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), things, progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(things, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def jsonable(value: Any) -> Any:
    match value:
        case Decimal():
            return plain(value)
        case date():
            return value.isoformat()
        case Mapping():
            return {str(key): jsonable(item) for key, item in value.items()}
        case list():
            return [jsonable(item) for item in value]
    return value if value is None or isinstance(value, int | float) else str(value)


def check_folder(path: Path) -> None:
    """Check that a file's folder exists, before a run that may be long."""
    if not path.parent.is_dir():
        raise BadInput(f"cannot write {path}: there is no folder {path.parent}")


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
