"""Why a session refuses a message that it could decode."""

from dataclasses import dataclass
from enum import Enum

from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message, Value, Version

_LAST_FIX42_CODE = 11
_ROUTES = [
    (tags.ON_BEHALF_OF_COMP_ID, tags.DELIVER_TO_COMP_ID),
    (tags.ON_BEHALF_OF_SUB_ID, tags.DELIVER_TO_SUB_ID),
    (tags.ON_BEHALF_OF_LOCATION_ID, tags.DELIVER_TO_LOCATION_ID),
]


class RejectReason(Enum):
    """SessionRejectReason, with the standard's wording."""

    INVALID_TAG = 0, "Invalid tag number"
    TAG_MISSING = 1, "Required tag missing"
    TAG_NOT_FOR_KIND = 2, "Tag not defined for this message type"
    NO_VALUE = 4, "Tag specified without a value"
    OUT_OF_RANGE = 5, "Value is incorrect (out of range) for this tag"
    BAD_FORMAT = 6, "Incorrect data format for value"
    COMP_ID = 9, "CompID problem"
    SENDING_TIME = 10, "SendingTime accuracy problem"
    INVALID_KIND = 11, "Invalid MsgType"
    TAG_REPEATED = 13, "Tag appears more than once"
    TAG_OUT_OF_ORDER = 14, "Tag specified out of required order"
    GROUP_ORDER = 15, "Repeating group fields out of order"
    GROUP_COUNT = 16, "Incorrect NumInGroup count for repeating group"

    def __init__(self, code: int, text: str) -> None:
        self.code, self.text = code, text


@dataclass(frozen=True, slots=True)
class Flaw:
    """What is wrong with a message, and in which field if that is known."""

    reason: RejectReason
    tag: str | None = None

    @property
    def ends_session(self) -> bool:
        return self.reason in (RejectReason.COMP_ID, RejectReason.SENDING_TIME)


def unfit_number(message: Message, tag: str) -> Flaw:
    """Return why the number in this field cannot be used."""
    if tag not in message:
        return Flaw(RejectReason.TAG_MISSING, tag)
    return Flaw(RejectReason.BAD_FORMAT if message.integer(tag) is None else RejectReason.OUT_OF_RANGE, tag)


def reject_fields(message: Message, flaw: Flaw) -> list[tuple[str, Value]]:
    """Return the fields of a Reject of `message`, routed back the way that it came."""
    has_code = message.version != Version.FIX42 or flaw.reason.code <= _LAST_FIX42_CODE
    return [
        *((back, echo(message.get(there))) for pair in _ROUTES for there, back in (pair, pair[::-1])),
        (tags.REF_SEQ_NUM, message.integer(tags.MSG_SEQ_NUM)),
        (tags.REF_TAG_ID, echo(flaw.tag)),
        (tags.REF_MSG_TYPE, echo(message.kind)),
        (tags.SESSION_REJECT_REASON, flaw.reason.code if has_code else None),
        (tags.TEXT, flaw.reason.text),
    ]


def echo(value: str | None) -> str | None:
    """Return a value of the other end's if it is fit to be sent back, or else None."""
    return value if value and len(value) <= 256 and value.isprintable() else None
