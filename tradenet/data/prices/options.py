"""What a user may say about a file that does not say it itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from tradenet.core.trading.values import quoted
from tradenet.data.prices.headings import PriceField, field_of
from tradenet.errors import BadInput
from tradenet.files.numbers import MARKS

ORDERS = ("dmy", "mdy", "ymd")

_LEFT_OUT = ("", "-", "_", "skip")


@dataclass(frozen=True)
class FileOptions:
    """The user's word on a file's order of dates, decimal mark and columns. None leaves it to the file."""

    dates: str | None
    decimal: str | None
    columns: tuple[str, ...] | None  # Headings, with "" for a column that is left out.


def parse_options(dates: str | None, decimal: str | None, columns: str | Sequence[str] | None) -> FileOptions:
    return FileOptions(
        _choice("dates", dates, ORDERS),
        _choice("decimal", decimal, MARKS),
        None if columns is None else _columns(columns),
    )


def settled_by(option: str, values: Sequence[str]) -> str:
    """Return the end of a message that tells which option would settle a doubt."""
    flags = " or ".join(f"--{option} {value}" for value in values)
    return f"say which with {flags} (the key `{option}` in a provider's table)"


def _choice(option: str, value: str | None, choices: Sequence[str]) -> str | None:
    if value is None:
        return None
    if str(value).lower() not in choices:
        raise BadInput(f"{option} {quoted(value)} is not one of {', '.join(choices)}")
    return value.lower()


def _columns(columns: str | Sequence[str]) -> tuple[str, ...]:
    listed = columns if isinstance(columns, list | tuple) else str(columns).split(",")
    names = tuple("" if (name := str(each).strip()) in _LEFT_OUT else name for each in listed)
    fields = []
    for name in filter(None, names):
        meaning = field_of(name)
        if meaning is None:
            raise BadInput(
                f"columns: {quoted(name)} is not one of {', '.join(PriceField)}, or - to leave it out"
            )
        if meaning[0] in fields:
            raise BadInput(f"columns: {meaning[0]} is named twice")
        fields.append(meaning[0])
    if PriceField.CLOSE not in fields or {PriceField.DATE, PriceField.TIME}.isdisjoint(fields):
        raise BadInput("columns must name date and close, as in date,open,high,low,close,volume")
    return names
