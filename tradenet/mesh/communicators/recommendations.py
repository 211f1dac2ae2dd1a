"""The service that carries trade recommendations: member -> one manager or witness -> its subscribers.

A subscriber is linked to every manager and witness, so a publisher may use any one of them.
"""

from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct

from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.trading.advice import Side, check_id, parse_choice
from tradenet.core.trading.instrument import check_symbol, parse_instrument, upper
from tradenet.core.trading.values import Number, check_amount, parse_amount, quoted
from tradenet.errors import BadInput
from tradenet.mesh.service import Service

MAX_NOTE_CHARACTERS = 280
MAX_SYMBOLS = 256
HEARTBEAT_SECONDS = 1.0


class _RecommendationMessage(Struct, frozen=True, array_like=True):
    pass


class Tip(Struct, frozen=True, array_like=True):
    """A recommendation as its sender wrote it. It has no place for the sender's name."""

    id: str
    side: Side
    symbol: str
    quantity: Decimal | None
    limit: Decimal | None
    note: str

    @classmethod
    def parse(
        cls, id: str, side: str, symbol: str, quantity: Number | None, limit: Number | None, note: str | None
    ) -> "Tip":
        if not isinstance(note, str | None):
            raise BadInput(f"note {quoted(note)} is not text")
        tip = cls(
            id,
            parse_choice(Side, side, "side"),
            _parse_symbol(symbol),
            None if quantity is None else parse_amount(quantity, "quantity"),
            None if limit is None else parse_amount(limit, "limit"),
            note or "",
        )
        tip.check()
        return tip

    def is_about(self, symbols: frozenset[str]) -> bool:
        """Whether it is for one of these symbols.

        One with no currency or exchange stands for all listings.
        """
        return self.symbol in symbols or self.symbol.partition("@")[0] in symbols

    def check(self) -> None:
        check_id(self.id)
        _check_symbol(self.symbol)
        for name, amount in (("quantity", self.quantity), ("limit", self.limit)):
            if amount is not None:
                check_amount(amount, name)
        if len(self.note) > MAX_NOTE_CHARACTERS:
            raise BadInput(f"the note has {len(self.note)} characters, above {MAX_NOTE_CHARACTERS}")
        try:
            self.note.encode()
        except UnicodeEncodeError:
            raise BadInput("the note is not valid Unicode") from None


class Publish(_RecommendationMessage, frozen=True, tag="Publish"):
    """Gives a recommendation to a manager or witness to pass on. Answered by `Receipt`."""

    number: int
    tip: Tip


class SubscribeToRecommendations(_RecommendationMessage, frozen=True, tag="Subscribe"):
    """Subscribes a link, once, to some symbols. Answered by `Subscribed`, and by `Delivery`s."""

    symbols: frozenset[str]  # Empty for all.
    age_ms: int  # Of the subscription. What came in that time is sent too, as far as it is remembered.


class Receipt(_RecommendationMessage, frozen=True, tag="Receipt"):
    """Acknowledges a message, or refuses it with a reason."""

    number: int  # Of a `Publish` or a `Delivery`. Zero answers a `SubscriptionHeartbeat`.
    refusal: str = ""


class SubscriptionHeartbeat(_RecommendationMessage, frozen=True, tag="Pulse"):
    """Shows that a manager or witness is alive. Sent when a link opens, and every `HEARTBEAT_SECONDS`."""

    addresses: dict[str, tuple[str, ...]]  # Of every manager and witness, by name.


class Subscribed(_RecommendationMessage, frozen=True, tag="Subscribed"):
    pass


class Delivery(_RecommendationMessage, frozen=True, tag="Delivery"):
    """Brings a recommendation to a subscriber. Answered by `Receipt`."""

    number: int
    sender: str  # From the certificate of the link that it came on.
    tip: Tip


RECOMMENDATIONS = Service(
    protocol="/tradenet/recommendations/1",
    roles=frozenset(Role),
    listeners=VOTING,
    asks=Publish | SubscribeToRecommendations | Receipt,
    answers=SubscriptionHeartbeat | Subscribed | Delivery | Receipt,
    max_ask_bytes=16 * 1024,
    max_answer_bytes=1024 * 1024,
)


def parse_symbols(symbols: Iterable[str] | str) -> frozenset[str]:
    parsed = frozenset(map(_parse_symbol, [symbols] if isinstance(symbols, str) else symbols))
    if len(parsed) > MAX_SYMBOLS:
        raise BadInput(f"{len(parsed)} symbols are more than the {MAX_SYMBOLS} of one subscription")
    return parsed


def _parse_symbol(symbol: str) -> str:
    if not isinstance(symbol, str):
        raise BadInput(f"symbol {quoted(symbol)} is not text")
    _check_symbol(upper(symbol))
    return upper(symbol)


def _check_symbol(symbol: str) -> None:
    name, at, _ = symbol.partition("@")
    check_symbol(name)
    if at:
        parse_instrument(symbol).check()
        if symbol != upper(symbol):
            raise BadInput(f"symbol {quoted(symbol)} must be in capitals")
