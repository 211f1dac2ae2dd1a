"""Checks messages against a data dictionary in QuickFIX's XML format."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError, fromstring

from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message, Version
from tradenet.core.fix.reject_reasons import Flaw, RejectReason
from tradenet.core.fix.times import parse_timestamp_ms
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_DICTIONARY_BYTES = 4 * 1024 * 1024
MAX_DEPTH = 32  # Of groups and components inside each other.
MAX_MEMBERS = 1_000_000  # Of all messages together, with their components written out.

_FRAME = frozenset([tags.BEGIN_STRING, tags.BODY_LENGTH, tags.CHECK_SUM])  # The decoder has taken these.
_DATE = r"\d{4}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_PATTERNS = {
    "INT": r"-?\d+",
    "LENGTH NUMINGROUP SEQNUM TAGNUM": r"\d+",
    "AMT FLOAT PERCENTAGE PRICE PRICEOFFSET QTY": r"-?(\d+(\.\d*)?|\.\d+)",
    "BOOLEAN": "[YN]",
    "CHAR": ".",
    "DAYOFMONTH": r"0?[1-9]|[12]\d|3[01]",
    "LOCALMKTDATE UTCDATE UTCDATEONLY": _DATE,
    "MONTHYEAR": rf"\d{{4}}(0[1-9]|1[0-2])(w[1-5])?|{_DATE}",
    "UTCTIMEONLY": r"([01]\d|2[0-3]):[0-5]\d:([0-5]\d|60)(\.\d{1,12})?",
}
# Each gives None for a value that is not of the type. A type that is not here is text.
_FORMATS: dict[str, Callable[[str], object]] = {
    "UTCTIMESTAMP": parse_timestamp_ms,
    **{
        name: re.compile(form, re.ASCII).fullmatch
        for names, form in _PATTERNS.items()
        for name in names.split()
    },
}

_Pairs = deque[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class _Field:
    type: str
    choices: frozenset[str]  # Empty if it takes any value.

    def fault(self, value: str) -> RejectReason | None:
        if self.type in _FORMATS and _FORMATS[self.type](value) is None:
            return RejectReason.BAD_FORMAT
        chosen = value.split(" ") if self.type.startswith("MULTIPLE") else [value]
        return RejectReason.OUT_OF_RANGE if self.choices and not self.choices.issuperset(chosen) else None


@dataclass(slots=True)
class _Layout:
    """The fields of a header, a body, a trailer or one entry of a group.

    In `members`, a tag that counts a group maps to the layout of that group's entries.
    """

    members: dict[str, "_Layout | None"] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)


class Dictionary:
    """The fields and messages that a data dictionary allows."""

    def __init__(self, xml: bytes) -> None:
        """Parse the XML. Raises `BadInput` for anything but a dictionary of FIX 4.2 or 4.4."""
        root = _parse(xml)
        self.version = f"{root.get('type', 'FIX')}.{root.get('major')}.{root.get('minor')}"
        if self.version not in tuple(Version):
            raise BadInput(f"it is for {quoted(self.version)}, not for FIX.4.2 or FIX.4.4")
        self._fields = {
            _attribute(each, "number"): _Field(
                _attribute(each, "type").upper(),
                frozenset(_attribute(choice, "enum") for choice in each.findall("value")),
            )
            for each in _section(root, "fields")
        }
        reader = _LayoutReader(root)
        self._header, self._trailer = (reader.read(_section(root, name)) for name in ("header", "trailer"))
        self._bodies = {_attribute(each, "msgtype"): reader.read(each) for each in _section(root, "messages")}

    def check(self, message: Message) -> Flaw | None:
        """Return a message's first flaw, or None.

        Its type is checked first, then the values, then where each field is, and last what is missing.
        """
        if message.kind not in self._bodies:
            return Flaw(RejectReason.INVALID_KIND)
        pairs = message.pairs()
        for tag, value in pairs[1:]:
            if reason := self._fields[tag].fault(value) if tag in self._fields else RejectReason.INVALID_TAG:
                return Flaw(reason, tag)
        return _check_places((self._header, self._bodies[message.kind], self._trailer), deque(pairs))


def _check_places(parts: tuple[_Layout, ...], rest: _Pairs) -> Flaw | None:
    seen = set(_FRAME)
    for part in parts:
        if flaw := _take(part, rest, seen):
            return flaw
    if not rest:
        return next(filter(None, (_missing(part, seen) for part in parts)), None)
    tag = rest[0][0]
    if tag in seen:
        return Flaw(RejectReason.TAG_REPEATED, tag)
    has_a_place = any(tag in part.members for part in parts)
    return Flaw(RejectReason.TAG_OUT_OF_ORDER if has_a_place else RejectReason.TAG_NOT_FOR_KIND, tag)


def _take(layout: _Layout, rest: _Pairs, seen: set[str]) -> Flaw | None:
    """Moves fields from `rest` to `seen` for as long as they belong to `layout`."""
    while rest and rest[0][0] in layout.members and rest[0][0] not in seen:
        tag, value = rest.popleft()
        seen.add(tag)
        if (entry := layout.members[tag]) is not None and (flaw := _take_group(entry, rest, tag, value)):
            return flaw
    return None


def _take_group(entry: _Layout, rest: _Pairs, count_tag: str, claimed: str) -> Flaw | None:
    first_tag, count = next(iter(entry.members)), 0
    while rest and rest[0][0] == first_tag:
        seen: set[str] = set()
        if flaw := _take(entry, rest, seen) or _missing(entry, seen):
            return flaw
        count += 1
    if claimed.lstrip("0") == str(count).lstrip("0"):
        return None
    if rest and rest[0][0] in entry.members:
        return Flaw(RejectReason.GROUP_ORDER, rest[0][0])
    return Flaw(RejectReason.GROUP_COUNT, count_tag)


def _missing(layout: _Layout, seen: set[str]) -> Flaw | None:
    return next((Flaw(RejectReason.TAG_MISSING, tag) for tag in layout.required if tag not in seen), None)


class _LayoutReader:
    """Reads layouts from the XML, with their components written out."""

    def __init__(self, root: Element) -> None:
        self._tags = {
            _attribute(each, "name"): _attribute(each, "number") for each in _section(root, "fields")
        }
        self._components = {_attribute(each, "name"): each for each in root.findall("components/component")}
        self._member_count = 0

    def read(self, element: Element, depth: int = 0) -> _Layout:
        layout = _Layout()
        self._add(element, layout, depth, is_required=True)
        if element.tag == "group" and not layout.members:
            raise BadInput(f"the group {quoted(element.get('name'))} has no fields")
        return layout

    def _add(self, element: Element, layout: _Layout, depth: int, is_required: bool) -> None:
        """Add an element's fields to a layout. A component's field is required only if the component is."""
        self._member_count += len(element)
        if depth > MAX_DEPTH or self._member_count > MAX_MEMBERS:
            raise BadInput(f"{quoted(element.get('name'))} contains itself, or is nested beyond reason")
        for child in element:
            name, required = _attribute(child, "name"), is_required and child.get("required") in ("Y", "y")
            if name not in (self._components if child.tag == "component" else self._tags):
                raise BadInput(f"{quoted(name)} is used but not defined")
            if child.tag == "component":
                self._add(self._components[name], layout, depth + 1, required)
                continue
            layout.members[self._tags[name]] = self.read(child, depth + 1) if child.tag == "group" else None
            if required:
                layout.required.append(self._tags[name])


def _parse(xml: bytes) -> Element:
    if len(xml) > MAX_DICTIONARY_BYTES:
        raise BadInput(f"it is larger than {MAX_DICTIONARY_BYTES} bytes")
    try:
        root = fromstring(xml)
    except (ParseError, LookupError, ValueError) as error:  # The last two are for its declared encoding.
        raise BadInput(f"it is not XML: {error}") from None
    if root.tag != "fix":
        raise BadInput(f"its root element is {quoted(root.tag)}, where a QuickFIX dictionary has <fix>")
    return root


def _section(root: Element, name: str) -> Element:
    if (section := root.find(name)) is None:
        raise BadInput(f"it has no <{name}>")
    return section


def _attribute(element: Element, name: str) -> str:
    if not (value := element.get(name)):
        raise BadInput(f"an element {quoted(element.tag)} has no {name}")
    return value
