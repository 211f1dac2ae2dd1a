"""The numbers and texts that may enter the order path, and how they are written."""

import re
from decimal import Decimal

from tradenet.errors import BadInput

Number = Decimal | int | str | float

ZERO = Decimal(0)
MAX_AMOUNT = Decimal(1_000_000_000)
MAX_DECIMALS = 8
SMALLEST = Decimal(1).scaleb(-MAX_DECIMALS)
MAX_REASON_CHARACTERS = 300

_NUMBER = re.compile(r"[+-]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})([eE][+-]?\d{1,3})?", re.ASCII)
_DURATION = re.compile(r"(\d{1,9}(?:\.\d{1,6})?) ?(ms|s|m|h|d|)", re.ASCII)
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')  # With full-width forms.
_UNIT_MS = {"ms": 1, "": 1000, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}


def quoted(value: object) -> str:
    """Quote a user's value for an error message: one line, of bounded length, control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 70 else text[:70] + "...")


def printable(text: str, most_characters: int = MAX_REASON_CHARACTERS) -> str:
    """Make somebody else's text, such as a broker's reason, safe to journal and to show."""
    text = text[:most_characters]
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def inert(text: str) -> str:
    """Escape somebody else's text for a CSV cell.

    No spreadsheet then sees a formula in it, even one that splits cells at `;`.
    """
    return _FORMULA.sub("'", text)


def parse_number(value: object, name: str) -> Decimal:
    """Read an exact, finite number. A float counts as the digits that Python prints for it."""
    text = str(value).strip()
    if isinstance(value, bool) or not _NUMBER.fullmatch(text):
        raise BadInput(f"{name} {quoted(value)} is not a number")
    return Decimal(text)


def parse_amount(value: object, name: str) -> Decimal:
    """Read a price or a quantity, which must pass `check_amount`."""
    amount = parse_number(value, name)
    check_amount(amount, name)
    if -MAX_DECIMALS <= int(amount.as_tuple().exponent) <= 0:
        return amount
    return trimmed(amount)


def check_amount(amount: Decimal, name: str) -> None:
    """Raise `BadInput` unless it is above zero, and within `MAX_AMOUNT` and `MAX_DECIMALS`."""
    if not isinstance(amount, Decimal) or not amount.is_finite() or len(str(amount)) > 100:
        raise BadInput(f"{name} {quoted(amount)} is not an exact number")
    if amount <= 0:
        raise BadInput(f"{name} must be above zero, not {amount}")
    if amount > MAX_AMOUNT:
        raise BadInput(f"{name} {amount} is above the largest that tradenet takes, {MAX_AMOUNT}")
    if amount != amount.quantize(SMALLEST):
        raise BadInput(f"{name} {amount} has more than {MAX_DECIMALS} decimal places")


def is_plain_zero(number: Decimal) -> bool:
    """Whether a number is zero, with an ordinary exponent.

    `0E-999999999` equals zero too, and takes a gigabyte to write out.
    """
    return number.is_zero() and -MAX_DECIMALS <= int(number.as_tuple().exponent) <= 0


def parse_duration_ms(value: object, name: str) -> int:
    """Read a duration such as `500ms`, `30s`, `5m`, `2h` or `7d`. A bare number is seconds."""
    match = _DURATION.fullmatch(str(value).strip().lower())
    duration_ms = int(Decimal(match[1]) * _UNIT_MS[match[2]]) if match else 0
    if duration_ms <= 0:
        raise BadInput(f"{name} {quoted(value)} is not a duration above zero, such as 500ms, 30s or 5m")
    return duration_ms


def plain(number: Decimal) -> str:
    """Write a number in digits, never with an exponent."""
    text = str(number)  # Several times as fast as `format`.
    return format(number, "f") if "E" in text or "e" in text else text


def trimmed(number: Decimal) -> Decimal:
    """Round to `MAX_DECIMALS` places, and drop trailing zeros."""
    return Decimal(format(number, f".{MAX_DECIMALS}f").rstrip("0").rstrip(".")) + ZERO


def figure(number: Decimal) -> str:
    """Write a number for a message: rounded, with no exponent and no trailing zeros."""
    return plain(trimmed(number))
