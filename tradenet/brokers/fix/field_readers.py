"""Reads and checks the numbers, ids and texts in a broker's messages."""

import hashlib
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache

from tradenet.core.fix import tags
from tradenet.core.trading.values import MAX_AMOUNT, ZERO, printable, quoted

MAX_ID_CHARACTERS = 100
MAX_NUMBER_CHARACTERS = 60

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d\d?)?", re.ASCII)
_NO_ID = frozenset(["", "0", "-1", "-", "NONE", "NULL", "N/A", "NA", "UNKNOWN", "[N/A]"])
_DIGEST = "blake2:"


class UnreadableMessage(Exception):
    """A message may matter to an order, and we cannot tell how."""


def amount(fields: Mapping[str, str], tag: str) -> Decimal:
    """Read a price or a quantity, which is zero if it is absent. Raises `UnreadableMessage`."""
    text = fields.get(tag)
    if not text:
        return ZERO
    number = _parse(text) if len(text) <= MAX_NUMBER_CHARACTERS else None
    if number is None:
        raise UnreadableMessage(f"field {tag} is {quoted(text)}, not a number from 0 to {MAX_AMOUNT}")
    return number


def optional_amount(fields: Mapping[str, str], tag: str) -> Decimal | None:
    """Read a figure that one can do without. It is None if it is absent or is nonsense."""
    text = fields.get(tag)
    return _parse(text) if text and len(text) <= MAX_NUMBER_CHARACTERS else None


@lru_cache(maxsize=4096)
def _parse(text: str) -> Decimal | None:
    if not _NUMBER.fullmatch(text):
        return None
    number = Decimal(text)
    return (number or ZERO) if 0 <= number <= MAX_AMOUNT else None


def identifier(fields: Mapping[str, str], tag: str) -> str:
    """Read an id, which is empty for a placeholder such as NONE.

    An id unfit for the journal is hashed, since cutting could make two equal.
    """
    text = fields.get(tag, "")
    if len(text) > MAX_ID_CHARACTERS or not text.isprintable():
        return _DIGEST + hashlib.blake2b(text.encode(), digest_size=16).hexdigest()
    return "" if text.upper() in _NO_ID else text


def is_for_account(fields: Mapping[str, str], account: str) -> bool:
    """Whether a message may be about `account`. Some brokers give its name back in capitals."""
    return not account or (fields.get(tags.ACCOUNT) or account).upper() == account.upper()


def is_digest(id: str) -> bool:
    """Whether `identifier` made this id by hashing, so that the broker would not know it."""
    return id.startswith(_DIGEST)


def explanation(fields: Mapping[str, str], code_tag: str) -> str:
    """Return the message's Text, or else its reason code in words."""
    code = fields.get(code_tag)
    return printable(fields.get(tags.TEXT) or (f"reason code {code}" if code else "no reason given"))


def reject_reason(reject: Mapping[str, str]) -> str:
    """Return the reason for a Reject or a BusinessMessageReject."""
    is_business = tags.BUSINESS_REJECT_REASON in reject
    return explanation(reject, tags.BUSINESS_REJECT_REASON if is_business else tags.SESSION_REJECT_REASON)
