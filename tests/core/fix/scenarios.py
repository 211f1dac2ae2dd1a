"""Plays QuickFIX's acceptance scenarios. It reads and writes FIX with none of the code under test.

A stage has `connect()` and `clock()`. What `connect` gives has `write(data)`, `hang_up()`, and `read()`,
which waits for bytes and gives none once the acceptor has closed.
"""

import re
from datetime import timedelta

from tests.shared_data import shared_file, shared_file_if_present

_FOLDER = shared_file_if_present("fix/server")
SCENARIOS = sorted(_FOLDER.glob("fix4[24]/*.def")) if _FOLDER else []
BODY_LENGTH, CHECK_SUM, TEXT = "9", "10", "58"
TIMES = ("42", "52", "60", "122")


class Mismatch(AssertionError):
    """The acceptor did something other than the scenario says."""


def dictionaries():
    return [shared_file("fix/FIX42.xml"), shared_file("fix/FIX44.xml")]


def name_of(path):
    return f"{path.parent.name}-{path.stem}"


def play(script, stage):
    ends, unread = {}, {}
    for line in script.split("\n"):
        if not line.strip() or line.startswith("#"):
            continue
        action, name, text = re.fullmatch(r"([iIeE])(?:(\d),)?(.*)", line.strip()).groups("1")
        match action, text:
            case "i", "CONNECT":
                ends[name], unread[name] = stage.connect(), bytearray()
            case "i", "DISCONNECT":
                expect("at the end", bytes(unread[name]) + ends.pop(name).hang_up(), b"")
            case "e", "DISCONNECT":
                expect("instead of a close", bytes(unread[name]) or ends.pop(name).read(), b"")
            case "I", _:
                ends[name].write(completed(text, stage.clock()))
            case "E", _:
                compare(next_message(ends[name], unread[name]), text)
            case _:
                raise ValueError(f"no such step: {line!r}")
    for name, end in ends.items():
        expect("at the end", bytes(unread[name]) + end.hang_up(), b"")


def expect(what, got, wanted):
    if got != wanted:
        raise Mismatch(f"{what}: got {got!r}, expected {wanted!r}")


def completed(text, now):
    """With its times filled in, and the length and checksum added unless the scenario gives its own."""
    text = re.sub(
        r"<TIME([+-]\d+)?>", lambda at: f"{now + timedelta(seconds=int(at[1] or 0)):%Y%m%d-%H:%M:%S}", text
    )
    if text.startswith("8="):
        begin, body = text.split("\x01", 1)
        if "\x019=" not in text:
            length = len(re.sub(r"(?<=\x01)10=\d+\x01$", "", body))
            text = f"{begin}\x019={length}\x01{body}"
        if "\x0110=" not in text:
            text += f"10={checksum(text)}\x01"
    return text.encode("latin-1")


def checksum(text):
    return f"{sum(text.encode('latin-1')) % 256:03}"


def next_message(end, unread):
    while not (found := re.match(rb".*?\x0110=\d{3}\x01", bytes(unread), re.DOTALL)):
        if not (data := end.read()):
            raise Mismatch("the acceptor closed where a message was expected")
        unread += data
    del unread[: found.end()]
    return found[0].decode("latin-1")


def compare(message, expected):
    """Every field, in any order. Only times, the length, the checksum and the wording of Text may differ."""
    framed = re.fullmatch(r"(8=[^\x01]+\x019=(\d+)\x01(35=.*\x01))10=(\d{3})\x01", message, re.DOTALL)
    expect("the framing", (int(framed[2]), framed[4]), (len(framed[3]), checksum(framed[1])))
    got, wanted = fields_of(message), fields_of(expected)
    if (TEXT, "") not in wanted:
        got = [field for field in got if field[0] != TEXT]
    expect("a message", got, wanted)


def fields_of(message):
    pairs = [field.split("=", 1) for field in message.strip("\x01").split("\x01")]
    return sorted(
        (tag, comparable(tag, value)) for tag, value in pairs if tag not in (BODY_LENGTH, CHECK_SUM)
    )


def comparable(tag, value):
    is_time = tag in TIMES and re.fullmatch(r"\d{8}-\d\d:\d\d:\d\d(\.\d{3})?|<TIME>", value)
    return "" if is_time or tag == TEXT else value
