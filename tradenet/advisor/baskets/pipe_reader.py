"""Reads advice from a pipe that may stay open for days: JSON Lines as they come, or a whole CSV basket."""

import math
import os
import select
from dataclasses import dataclass

import trio

from tradenet.advisor.baskets import MAX_BASKET_BYTES, format_of, parse_basket
from tradenet.advisor.baskets.jsonl import MAX_LINE_CHARACTERS, id_in, is_blank, parse_line
from tradenet.core.trading.advice import Advice
from tradenet.errors import BadInput
from tradenet.files.headers import MAX_HEADER_ROW
from tradenet.files.text import TextDecoder

READ_BYTES = 16 * 1024
TITLE_PATIENCE_SECONDS = 1.0  # A line that no header follows in this time is bad JSON, and gets its answer.


@dataclass(frozen=True, slots=True)
class BadLine:
    """A line that was refused, with its id if it has one, so that its sender can match the answer."""

    id: str | None
    fault: BadInput


class AdviceStream:
    """Reads advice from a file descriptor without blocking the event loop."""

    def __init__(self, descriptor: int, source: str, expires_ms: int) -> None:
        self._descriptor, self._source, self._expires_ms = descriptor, source, expires_ms
        self._decoder = TextDecoder(source)
        self._text = ""
        self._lines_read = 0
        self._has_ended = False

    async def basket(self) -> list[Advice] | None:
        """If the stream is CSV, read and check all of it. If not, return None: go on with `lines`.

        Call this first.
        """
        if not await self._is_csv():
            return None
        parts, size = [self._text], len(self._text)
        while not self._has_ended:
            parts.append(await self._read())
            size += len(parts[-1])
            if size > MAX_BASKET_BYTES:
                raise BadInput(f"{self._source} is larger than {MAX_BASKET_BYTES >> 10} KiB")
        return parse_basket("".join(parts), self._source, self._expires_ms)

    async def lines(self) -> list[tuple[int, Advice | BadLine]]:
        """Wait for one line or more, and return each with its number. At the end, return none."""
        while True:
            *complete, rest = self._text.split("\n")
            if self._has_ended:
                complete, rest = [*complete, rest], ""
            self._text = rest[: MAX_LINE_CHARACTERS + 1]  # Enough for it to be refused.
            numbered = enumerate(complete, self._lines_read + 1)
            self._lines_read += len(complete)
            parsed = [(number, self._parse(line)) for number, line in numbered if not is_blank(line)]
            if parsed or self._has_ended:
                return parsed
            self._text += await self._read()

    def _parse(self, line: str) -> Advice | BadLine:
        try:
            return parse_line(line, self._expires_ms)
        except BadInput as fault:
            return BadLine(id_in(line), fault)

    async def _is_csv(self) -> bool:
        while True:
            lines = self._text.split("\n")
            if found := format_of(lines if self._has_ended else lines[:-1]):
                return found == "csv"
            if self._has_ended or len(lines) > MAX_HEADER_ROW or len(self._text) > MAX_LINE_CHARACTERS:
                return False
            with trio.move_on_after(TITLE_PATIENCE_SECONDS if any(lines[:-1]) else math.inf) as silence:
                self._text += await self._read()
            if silence.cancelled_caught:
                return False

    async def _read(self) -> str:
        try:
            if select.select([self._descriptor], [], [], 0)[0]:  # A plain file cannot be waited for.
                await trio.lowlevel.checkpoint()
            else:
                await trio.lowlevel.wait_readable(self._descriptor)
            data = os.read(self._descriptor, READ_BYTES)
        except OSError as error:
            raise BadInput(f"cannot read {self._source}: {error.strerror}") from None
        self._has_ended = not data
        return self._decoder.feed(data, final=self._has_ended)
