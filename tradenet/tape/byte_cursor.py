"""Reads numbers straight from the bytes of a row. Compiled, it makes no object on the way."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from mypy_extensions import i64

COMMA: Final = 44
NEWLINE: Final = 10
MINUS: Final = 45
POINT: Final = 46
ZERO: Final = 48
BILLION: Final = 1_000_000_000
_ROOM_FOR_A_DIGIT: Final = 900_000_000_000_000_000  # In a machine word.


class Cursor:
    """A position in rows of bytes, which moves on as cells are read.

    `data` ends with a line feed. After anything unexpected `is_plain` is false, and results mean nothing.
    """

    def __init__(self, data: bytes, at: i64) -> None:
        self.data = data
        self.at = at
        self.end: i64 = len(data)
        self.is_plain = True

    def peek(self) -> i64:
        return self.data[self.at] if self.at < self.end else NEWLINE

    def takes(self, byte: i64) -> bool:
        """Step over `byte` if it is next, and return whether it was."""
        if self.peek() != byte:
            return False
        self.at += 1
        return True

    def expect(self, byte: i64) -> None:
        if not self.takes(byte):
            self.is_plain = False

    def digits(self) -> i64:
        data, at, end = self.data, self.at, self.end
        number: i64 = 0
        while at < end and number < _ROOM_FOR_A_DIGIT:
            byte: i64 = data[at]
            if byte < ZERO or byte > ZERO + 9:
                break
            number = number * 10 + byte - ZERO
            at += 1
        if at == self.at:
            self.is_plain = False
        self.at = at
        return number

    def whole(self, then: i64) -> i64:
        """Read a whole number, and the byte `then` that must follow it."""
        number = self.digits()
        self.expect(then)
        return number

    def billionths(self) -> i64:
        """Read a decimal that is not negative, as a count of billionths."""
        whole = self.digits()
        fraction: i64 = 0
        places: i64 = 9
        if self.takes(POINT):
            began = self.at
            fraction = self.digits()
            places = self.at - began
        if whole >= BILLION or places > 9:
            self.is_plain = False
            return 0
        while places < 9:
            fraction *= 10
            places += 1
        return whole * BILLION + fraction

    def letter(self) -> i64:
        """Read a cell of one byte, and the comma after it."""
        byte = self.peek()
        if byte == NEWLINE:
            self.is_plain = False
        else:
            self.at += 1
            self.expect(COMMA)
        return byte

    def skip_cell(self) -> None:
        data, at, end = self.data, self.at, self.end
        while at < end and data[at] != COMMA and data[at] != NEWLINE:
            at += 1
        self.at = at
