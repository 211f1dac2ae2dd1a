"""Splits a price file into lines and cells, within bounds. A row is one line."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from io import BufferedIOBase, BufferedReader
from itertools import repeat

from tradenet.errors import BadInput
from tradenet.files.text import TextDecoder

MAX_TEXT_BYTES = 4 << 30  # After gunzip.
MAX_LINE_CHARACTERS = 1 << 17
CHUNK_BYTES = 1 << 17

_SPACES = re.compile(r'"([^"]*)"|(\S+)')


def read_lines(file: BufferedReader, name: str) -> Iterator[list[str]]:
    """Yield a file's lines in chunks, unpacking gzip.

    The last line of the last chunk is what follows the final line feed, so it is usually empty.
    """
    stream: BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    decoder = TextDecoder(name)
    size = count = 0
    rest = ""
    while data := _read(stream, name):
        size += len(data)
        if size > MAX_TEXT_BYTES:
            raise BadInput(f"{name} holds more than the {MAX_TEXT_BYTES >> 20} MiB that tradenet takes")
        lines = (rest + decoder.feed(data)).split("\n")
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            row = count + lines.index(max(lines, key=len)) + 1
            raise BadInput(f"{name}, row {row}: it is longer than {MAX_LINE_CHARACTERS} characters")
        rest = lines.pop()
        count += len(lines)
        yield lines
    yield (rest + decoder.feed(b"", final=True)).split("\n")


def _read(stream: BufferedIOBase, name: str) -> bytes:
    try:
        return stream.read(CHUNK_BYTES)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadInput(f"{name} is a damaged gzip file: {error}") from None


def split_columns(lines: Sequence[str], separator: str) -> Sequence[Sequence[str]] | None:
    """Split lines into columns. Return None unless every line has the same number of cells."""
    text = separator.join(lines)
    if separator == " " or '"' in text:
        rows = split_lines(lines, separator)
        return list(zip(*rows, strict=True)) if len(set(map(len, rows))) == 1 else None
    counts = set(map(str.count, lines, repeat(separator)))
    if len(counts) != 1:
        return None
    cells, width = text.split(separator), counts.pop() + 1
    return [cells[at::width] for at in range(width)]


def split_lines(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Split each line into cells. A broken quote spoils only its own line."""
    if separator == " ":
        return [[quoted or word for quoted, word in _SPACES.findall(line)] for line in lines]
    if '"' not in "".join(lines):
        return [line.split(separator) for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        rows = []
    if len(rows) == len(lines):
        return rows
    if len(lines) == 1:
        return [list(lines)]
    return [split_lines([line], separator)[0] for line in lines]  # A quote left open must not eat rows.
