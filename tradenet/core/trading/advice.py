"""A TradeAdvisor's request for one order."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from enum import StrEnum
from typing import Any, TypedDict, TypeVar, Unpack

from msgspec import Struct

from tradenet.core.trading.algo_plan import Algo, Plan, PlanOptions, parse_plan, parse_quotes
from tradenet.core.trading.algo_terms import parse_venues
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.core.trading.values import (
    ZERO,
    Number,
    check_amount,
    is_plain_zero,
    parse_amount,
    parse_duration_ms,
    parse_number,
    quoted,
)
from tradenet.errors import BadInput

DEFAULT_EXPIRES_MS = 30_000
MAX_EXPIRES_MS = 7 * 86_400_000

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:/+@#=-]{0,63}")
_ACCOUNT = re.compile(r"[!-~]{0,64}")

Choice = TypeVar("Choice", bound=StrEnum)


class Side(StrEnum):
    """Whether an order buys or sells."""

    BUY = "buy"
    SELL = "sell"


class TimeInForce(StrEnum):
    """How long an order lasts: the day, good till cancelled, immediate or cancel, or fill or kill."""

    DAY = "day"
    GTC = "gtc"
    IOC = "ioc"
    FOK = "fok"


class CommonOptions(TypedDict, total=False):
    """The keyword options that every kind of advice takes, for type checkers."""

    tif: str | None
    id: str | None
    expires: str | float | None
    account: str | None


class AdviceOptions(CommonOptions, PlanOptions, total=False):
    """The keyword options of `Advice.buy` and `Advice.sell`, for type checkers."""

    limit: Number | None
    stop: Number | None


_PLAN_KEYS = PlanOptions.__optional_keys__
_INTENTION_KEYS = CommonOptions.__optional_keys__ | {"limit"}


class Advice(Struct, frozen=True, array_like=True, gc=False):
    """A request for one order, algorithm or intention.

    Build one with `Advice.buy`, `Advice.sell`, `Advice.target` or `Advice.quotes`. The prices give the type:
    neither is a market order, `limit` a limit order, `stop` a stop order, and both a stop-limit order.
    """

    side: Side
    quantity: Decimal
    instrument: Instrument
    limit: Decimal | None = None
    stop: Decimal | None = None
    tif: TimeInForce = TimeInForce.DAY
    id: str = ""  # Empty until the advisor mints one.
    expires_ms: int = DEFAULT_EXPIRES_MS  # How long it may wait to be released to the broker.
    account: str = ""  # If given, the group must not name another.
    plan: Plan | None = None  # An intention says all that it wants here, and its quantity is 0.

    @classmethod
    def buy(cls, quantity: Number, symbol: str | Instrument, **options: Unpack[AdviceOptions]) -> "Advice":
        """Make checked advice to buy. The options are the keys of `AdviceOptions`."""
        return parse_advice(Side.BUY, quantity, symbol, **options)

    @classmethod
    def sell(cls, quantity: Number, symbol: str | Instrument, **options: Unpack[AdviceOptions]) -> "Advice":
        """Make checked advice to sell. The options are the keys of `AdviceOptions`."""
        return parse_advice(Side.SELL, quantity, symbol, **options)

    @classmethod
    def target(
        cls,
        position: Number,
        symbol: str | Instrument,
        *,
        limit: Number | None = None,
        venue: str | None = None,
        **options: Unpack[CommonOptions],
    ) -> "Advice":
        """Make the intention that this advisor hold `position`, which is negative for a short one."""
        wanted = parse_number(position, "position")
        wanted = parse_amount(abs(wanted), "the size of the position").copy_sign(wanted) if wanted else ZERO
        plan = Plan(Algo.TARGET, parse_venues(venue), position=wanted)
        return _checked(Side.BUY, ZERO, symbol, plan, {**options, "limit": limit})

    @classmethod
    def quotes(
        cls,
        symbol: str | Instrument,
        *,
        bids: Iterable[tuple[Number, Number]] = (),
        asks: Iterable[tuple[Number, Number]] = (),
        venue: str | None = None,
        **options: Unpack[CommonOptions],
    ) -> "Advice":
        """Make the intention that these prices and quantities rest in the book, and no earlier ones."""
        plan = Plan(
            Algo.QUOTES, parse_venues(venue), bids=parse_quotes(bids, "bids"), asks=parse_quotes(asks, "asks")
        )
        return _checked(Side.BUY, ZERO, symbol, plan, options)

    @property
    def symbol(self) -> str:
        return self.instrument.symbol

    @property
    def content(self) -> tuple[object, ...]:
        """The terms that must be equal for a repeated id to be the same advice."""
        return (self.side, self.quantity, self.instrument, self.limit, self.stop, self.tif, self.plan)

    def check(self) -> None:
        """Raise `BadInput` unless every term is valid.

        The Queen runs this again on whatever arrives: she does not trust the advisor to have done so.
        """
        if self.plan is None or not self.plan.is_intention:
            check_amount(self.quantity, "quantity")
        self.instrument.check()
        if self.limit is not None:
            check_amount(self.limit, "limit")
        if self.stop is not None:
            check_amount(self.stop, "stop")
        if self.id:
            check_id(self.id)
        if not 0 < self.expires_ms <= MAX_EXPIRES_MS:
            raise BadInput(f"expires must be between 1ms and 7d, not {self.expires_ms}ms")
        if self.account and not _ACCOUNT.fullmatch(self.account):
            raise BadInput(f"account {quoted(self.account)} must be up to 64 visible ASCII characters")
        if self.plan is not None:
            self._check_plan(self.plan)

    def _check_plan(self, plan: Plan) -> None:
        plan.check(self.limit)
        if self.stop is not None:
            raise BadInput(f"{plan.algo} takes no stop; stop-loss has a trigger")
        if self.tif == TimeInForce.FOK or (self.tif == TimeInForce.IOC and not plan.algo.spec.allows_ioc):
            raise BadInput(f"the tif of {plan.algo} is day or gtc, not {self.tif}")
        if plan.is_intention and not (self.side == Side.BUY and is_plain_zero(self.quantity)):
            raise BadInput("an intention has no side or quantity")
        if plan.algo == Algo.QUOTES and self.limit is not None:
            raise BadInput("quotes take no limit")


def parse_advice(
    side: str, quantity: Number, symbol: str | Instrument, **options: Unpack[AdviceOptions]
) -> Advice:
    """Build and check advice from values as people and programs give them. Raises `BadInput`."""
    terms = (parse_choice(Side, side, "side"), parse_amount(quantity, "quantity"), symbol)
    return _checked(*terms, None if _PLAN_KEYS.isdisjoint(options) else parse_plan(options), options)


def _checked(
    side: Side, quantity: Decimal, symbol: str | Instrument, plan: Plan | None, options: Mapping[str, Any]
) -> Advice:
    """Read the remaining options, build the advice and check it."""
    known = _INTENTION_KEYS if plan is not None and plan.is_intention else AdviceOptions.__optional_keys__
    for name in options.keys() - known:
        raise BadInput(f"advice has no option {quoted(name)}")
    if not isinstance(symbol, str | Instrument):
        raise BadInput(f"symbol {quoted(symbol)} is not text")
    limit, stop, tif = options.get("limit"), options.get("stop"), options.get("tif")
    id, expires = options.get("id"), options.get("expires")
    if id is not None:
        check_id(id)
    advice = Advice(
        side,
        quantity,
        parse_instrument(symbol) if isinstance(symbol, str) else symbol,
        None if limit is None else parse_amount(limit, "limit"),
        None if stop is None else parse_amount(stop, "stop"),
        TimeInForce.DAY if tif is None else parse_choice(TimeInForce, tif, "tif"),
        id or "",
        DEFAULT_EXPIRES_MS if expires is None else parse_duration_ms(expires, "expires"),
        str(options.get("account") or ""),
        plan,
    )
    advice.check()
    return advice


def parse_choice(choices: type[Choice], value: object, name: str) -> Choice:
    """Return the member of `choices` that `value` names, in any case. `name` is for the error."""
    try:
        return choices(str(value).strip().lower())
    except ValueError:
        raise BadInput(f"{name} {quoted(value)} is not one of {', '.join(choices)}") from None


def check_id(id: str) -> None:
    if not isinstance(id, str) or not _ID.fullmatch(id):
        raise BadInput(
            f"id {quoted(id)} must be 1 to 64 of letters, digits and . _ : / + @ # = -, "
            "starting with a letter or a digit"
        )
