"""What the public API returns. The fields are the keys of the command's JSON."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace

from tradenet.core.group.protocol import requests as q
from tradenet.core.market.times import wall_time
from tradenet.core.trading import order as journalled
from tradenet.core.trading.advice import Advice, Side, TimeInForce
from tradenet.core.trading.broker_messages import Checked, Source
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import OPEN, State
from tradenet.core.trading.trading_calendar import date_of
from tradenet.core.trading.values import ZERO, plain
from tradenet.mesh.communicators.recommendations import Tip


class _Result(Struct, frozen=True):
    def as_json(self) -> dict[str, Any]:
        """What `--json` prints: amounts are decimal strings, and times are in ISO 8601."""
        fields = asdict(self)
        for name, value in fields.items():
            if value is not None and type(value) is not str:
                fields[name] = jsonable(value)
        return fields


class Order(_Result, frozen=True):
    """An order as the group last committed it.

    `symbol`, `side` and `quantity` are None only if a cancel or a replace got no answer at all. An
    intention has a side and a quantity once it is approved, and quotes on both sides have no side.
    """

    id: str
    order_number: str | None  # What the broker knows it by.
    group: str
    advisor: str | None  # None for an order that the broker has and the group did not place.
    symbol: str | None
    side: Side | None
    quantity: Decimal | None
    limit: Decimal | None
    state: State
    filled: Decimal
    average_price: Decimal | None
    reason: str | None
    commission: Decimal = ZERO  # As far as the broker has told of it.
    algo: str | None = None  # Of a parent: an algorithm, `target` or `quotes`.
    parent: str | None = None  # Of a child, with its venue.
    venue: str | None = None
    stop: Decimal | None = None
    tif: TimeInForce | None = None  # Neither is known of an order that the group did not place.
    currency: str | None = None  # Of its prices, if the advice or the broker has named one.
    time: datetime | None = None  # When it was advised, or first seen at the broker. Both are in UTC,
    updated: datetime | None = None  # and None only if the group has not answered.

    @property
    def is_final(self) -> bool:
        return self.state not in OPEN


class Member(_Result, frozen=True):
    """A member of the group, and the release that it runs."""

    name: str
    role: str
    release: str | None  # Both are None until the member has shown them.
    level: int | None


class Status(_Result, frozen=True):
    """A group's members, their roles, and whether it can trade and fail over."""

    group: str
    epoch: int
    queen: str | None
    backups: tuple[str, ...]
    in_sync: tuple[str, ...]
    potential_backups: tuple[str, ...]
    voters: tuple[str, ...]
    trading: bool
    can_fail_over: bool
    alarms: tuple[str, ...]
    level: int
    members: tuple[Member, ...]  # A Queen of level 1 lists none.
    position_check: Checked | None  # Whether positions are compared with the broker's. Only a Queen knows.


class Position(_Result, frozen=True):
    """The account's holding of one instrument, with its open orders and its profit."""

    symbol: str
    quantity: Decimal
    average_price: Decimal | None
    mark: Decimal | None
    open_buys: Decimal
    open_sells: Decimal
    realized: Decimal
    unrealized: Decimal | None
    key: str  # The symbol, with its currency if that is needed to name it.
    currency: str | None  # Of the prices and amounts above.
    mark_source: Source | None
    mark_age_ms: int | None


class Account(_Result, frozen=True):
    """The account that the group trades. An amount is None where a price is missing."""

    group: str
    account: str | None
    positions: tuple[Position, ...]
    gross_exposure: Decimal | None
    daily_profit: Decimal | None
    open_orders: int
    halted: bool
    cash: dict[str, Decimal]  # By currency, if the broker says.
    commissions: dict[str, Decimal]  # Today's. `daily_profit` is after them.
    currency: str | None  # Of `gross_exposure` and `daily_profit`. A Queen of level 1 gives none of these.
    day: date | None  # The trading day.
    position_check: Checked | None


class HistoryRow(_Result, frozen=True):
    """The sum of the results of one day, one advisor or one symbol. The other two of those are None."""

    day: date | None
    advisor: str | None  # Also None for what no advisor traded: earlier holdings, and other people's orders.
    symbol: str | None  # Also None for commissions that belong to no symbol.
    first_day: date  # The first and the last trading day that have a result in this sum.
    last_day: date
    currency: str
    profit: Decimal | None  # After commissions. None if a price or a rate was missing for any part of it.
    commissions: Decimal
    so_far: bool  # It includes today, and so may still change.


class Price(_Result, frozen=True):
    """The quote that the Queen's limits would go by. A price is None if she has none."""

    symbol: str
    bid: Decimal | None
    ask: Decimal | None
    last: Decimal | None
    age_ms: int | None
    multiplier: int | None  # None for a future or an option that the group has not traded yet.
    currency: str | None  # If the symbol named one.


def public_price(instrument: Instrument, price: q.Price) -> Price:
    symbol, currency = instrument.name, instrument.currency or None
    if (quote := price.quote) is None:
        return Price(symbol, None, None, None, None, price.multiplier, currency)
    return Price(symbol, quote.bid, quote.ask, quote.last, quote.age_ms, price.multiplier, currency)


class Recommendation(_Result, frozen=True):
    """A member's opinion. It is never an order."""

    id: str
    group: str
    sender: str
    symbol: str
    side: Side
    quantity: Decimal | None
    limit: Decimal | None
    note: str | None


def public_recommendation(tip: Tip, group: str, sender: str) -> Recommendation:
    return Recommendation(
        tip.id, group, sender, tip.symbol, tip.side, tip.quantity, tip.limit, tip.note or None
    )


def public_order(order: journalled.Order, group: str) -> Order:
    advice, plan = order.advice, order.advice.plan
    is_unsized = plan is not None and plan.is_intention and order.progress is None
    return Order(
        advice.id,
        order.number or None,
        group,
        order.advisor or None,
        advice.instrument.name,
        None if is_unsized else order.side,
        None if is_unsized else order.quantity,
        advice.limit,
        order.state,
        order.filled,
        order.average_price,
        order.reason or None,
        order.commission,
        order.algo,
        order.parent or None,
        order.venue or None,
        advice.stop,
        advice.tif if order.advisor else None,
        advice.instrument.currency or None,
        wall_time(order.advised_ms),
        wall_time(order.updated_ms),
    )


def unanswered(advice: Advice, group: str, advisor: str, reason: str) -> Order:
    """The `unknown` order that stands in for advice that no group has answered."""
    order = journalled.Order(advice, advisor, "", State.UNKNOWN, advice.quantity, 0, 0, reason=reason)
    return replace(public_order(order, group), time=None, updated=None)


class Leg(_Result, frozen=True):
    """The part of a `Route` that goes to one venue."""

    venue: str | None  # None for the broker's own route.
    quantity: Decimal
    price: Decimal


class Route(_Result, frozen=True):
    """How the Queen would split an order now. `quantity` is less than was asked if the books are thin."""

    quantity: Decimal
    vwap: Decimal | None
    orders: tuple[Leg, ...]
    is_best: bool
    streams: dict[str, str]  # `open`, `waiting`, `stale`, `failed` or `crossed`, by venue.


def public_route(answer: q.Routed) -> Route:
    legs = tuple(Leg(venue or None, quantity, price) for venue, quantity, price in answer.orders)
    return Route(sum((leg.quantity for leg in legs), ZERO), answer.vwap, legs, answer.is_best, answer.streams)


def public_status(status: q.GroupStatus, group: str) -> Status:
    return Status(
        group,
        status.epoch,
        status.queen,
        tuple(status.backups),
        tuple(status.in_sync),
        tuple(status.potential_backups),
        tuple(status.voters),
        status.trading,
        status.can_fail_over,
        tuple(status.alarms),
        status.level,
        tuple(Member(each.name, each.role, each.release, each.level) for each in status.members),
        status.positions,
    )


def public_account(statement: q.Statement, group: str) -> Account:
    return Account(
        group,
        statement.account or None,
        tuple(map(_public_position, statement.positions)),
        statement.gross_exposure,
        statement.daily_profit,
        statement.open_orders,
        statement.halted,
        statement.cash,
        statement.commissions,
        statement.currency or None,
        None if statement.day is None else date_of(statement.day),
        statement.checked,
    )


def _public_position(line: q.PositionLine) -> Position:
    return Position(**asdict(line) | {"key": line.key or line.symbol, "currency": line.currency or None})


def jsonable(value: object) -> object:
    if isinstance(value, Decimal):
        return plain(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, date):
        return value.isoformat("T", "milliseconds") if isinstance(value, datetime) else value.isoformat()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [item.as_json() if isinstance(item, _Result) else item for item in value]
    return value
