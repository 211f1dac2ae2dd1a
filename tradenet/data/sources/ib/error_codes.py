"""What IB's error codes mean for a request. Code 162 means several things, told apart only by its text."""

from tradenet.brokers.ib import error_codes
from tradenet.brokers.ib.replies import GatewayNotice
from tradenet.data.errors import EmptyRange, NotOffered, RateLimited, UnknownSymbol, UpstreamFailure
from tradenet.errors import TradenetError

VIOLATION_RETRY_S = 60  # Another client of the login has used the allowance, and we cannot know when.
NO_LINE_RETRY_S = 10

_NO_LINE, _HISTORY, _NO_CONTRACT = 101, 162, 200
_REMARKS = frozenset({165, error_codes.PARTLY_SUBSCRIBED, error_codes.DELAYED, *error_codes.WARNINGS})


def error_of(notice: GatewayNotice) -> TradenetError | None:
    """Return the error with which a notice ends its request, or None if the request goes on."""
    said, text = str(notice), notice.text.lower()
    if notice.code in _REMARKS:
        return None
    if notice.code == _NO_CONTRACT:
        return UnknownSymbol(said)
    if notice.code == _NO_LINE:
        return RateLimited(said, NO_LINE_RETRY_S)
    if "pacing violation" in text:
        return RateLimited(said, VIOLATION_RETRY_S)
    if notice.code == _HISTORY and "returned no data" in text:
        return EmptyRange(said)
    if notice.code == _HISTORY and ("no historical market data" in text or "no data of type" in text):
        return NotOffered(said)
    return UpstreamFailure(said)
