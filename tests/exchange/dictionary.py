"""Checks a message against QuickFIX's data dictionary, as a validating client would."""

import re
from functools import cache
from xml.etree import ElementTree

from tests.shared_data import shared_file_if_present

FORMATS = {
    "INT": r"-?\d+",
    "BOOLEAN": "[YN]",
    "CHAR": ".",
    "LOCALMKTDATE": r"\d{8}",
    "UTCTIMESTAMP": r"\d{8}-\d\d:\d\d:\d\d(\.\d{3})?",
    **dict.fromkeys(["SEQNUM", "LENGTH", "NUMINGROUP"], r"\d+"),
    **dict.fromkeys(["QTY", "PRICE", "AMT", "FLOAT"], r"-?\d+(\.\d+)?"),
}


@cache
def dictionary_of(version):
    """None where the shared data is absent."""
    path = shared_file_if_present(f"fix/{version.replace('.', '')}.xml")
    return Dictionary(ElementTree.parse(path).getroot()) if path else None


class Dictionary:
    def __init__(self, root):
        self.root = root
        self.fields = {field.get("name"): field for field in root.find("fields")}
        self.components = {part.get("name"): part for part in root.findall("components/component")}

    def check(self, pairs):
        """`pairs` is a whole message, as (tag, value) in text."""
        rest, kind = list(pairs), dict(pairs)["35"]
        body = self.root.find(f"messages/message[@msgtype='{kind}']")
        assert body is not None, f"no message has type {kind}"
        for part in (self.root.find("header"), body, self.root.find("trailer")):
            self._take(part, rest, is_ordered=False)
        assert not rest, f"tag {rest[0][0]} is repeated or has no place in {pairs}"

    def _members(self, element, is_required=True):
        for child in element:
            required = is_required and child.get("required") == "Y"
            if child.tag == "component":
                yield from self._members(self.components[child.get("name")], required)
            else:
                yield self.fields[child.get("name")].get("number"), child, required

    def _take(self, element, rest, is_ordered):
        members = {tag: (child, required) for tag, child, required in self._members(element)}
        seen = []
        while rest and rest[0][0] in members and rest[0][0] not in seen:
            tag, value = rest.pop(0)
            seen.append(tag)
            child = members[tag][0]
            self._check_value(self.fields[child.get("name")], value)
            for _ in range(int(value) if child.tag == "group" else 0):
                assert rest[0][0] == next(self._members(child))[0], f"an entry of group {tag} starts wrongly"
                self._take(child, rest, is_ordered=True)
        missing = [tag for tag, (_, required) in members.items() if required and tag not in seen]
        assert not missing, f"{element.get('name')} lacks {missing} before {rest[:1]}"
        assert not is_ordered or seen == [tag for tag in members if tag in seen]

    def _check_value(self, field, value):
        allowed = [choice.get("enum") for choice in field]
        assert re.fullmatch(FORMATS.get(field.get("type"), ".+"), value), (field.get("name"), value)
        assert not allowed or value in allowed, (field.get("name"), value)
