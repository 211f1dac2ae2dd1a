"""The gateway's longer messages. `_blank` stands for fields of features that it does not have."""

from decimal import Decimal

from tradenet.core.trading.advice import Side
from tradenet.core.trading.values import ZERO, trimmed
from tradenet.exchange.tws.contracts import FUTURE, MARKET_RULES, OPTION, STOCK, SimulatedContract
from tradenet.exchange.tws.executions import GatewayPosition
from tradenet.exchange.tws.orders import ORDER_TYPES, ApiOrder, GatewayExecution, GatewayStatus, OrderFields
from tradenet.exchange.tws.wire import UNSET, Field, frame, timestamp

Fields = tuple[Field, ...]


def error(about_id: int, code: int, text: str) -> bytes:
    return frame(4, 2, about_id, code, text, "")


def order_status(order: ApiOrder) -> bytes:
    progress = (order.status, order.filled, order.unfilled, order.average_price)
    why_held = "locate" if order.status is GatewayStatus.INACTIVE and not order.ending else ""
    return frame(3, order.id, *progress, order.perm_id, 0, order.last_price, order.client_id, why_held, 0)


def open_order(order: ApiOrder) -> bytes:
    return _open_order(order, (False, order.status, *[UNSET] * 12, "", ""))


def what_if(order: ApiOrder, equity: Decimal) -> bytes:
    """The answer to a what-if order. There is no margin here, so an order changes none."""
    terms = order.terms
    margins = (0, 0, equity, 0, 0, 0, 0, 0, equity)  # Initial, maintenance, equity: before, change, after.
    commission = (terms.commission(terms.quantity), UNSET, UNSET, terms.contract.currency)
    return _open_order(order, (True, GatewayStatus.PRE_SUBMITTED, *margins, *commission, ""))


def _open_order(order: ApiOrder, state: Fields) -> bytes:
    terms = order.terms
    return frame(
        *(5, order.id, *_terms(terms, terms.quantity), order.client_id, order.perm_id),
        *(terms.is_outside_hours, *_blank(26), terms.oca_type, *_blank(16)),
        *(0, 0, 0, *_blank(8)),  # No legs, leg prices or routing parameters.
        *(0, *_blank(2)),  # No delta-neutral contract.
        *(*state, *_blank(2)),
        *(0, *_blank(24)),  # No conditions.
    )


def completed_order(order: ApiOrder) -> bytes:
    terms = order.terms
    return frame(
        *(101, *_terms(terms, order.unfilled), order.perm_id),
        *(terms.is_outside_hours, *_blank(23), terms.oca_type, *_blank(10)),
        *(0, 0, 0, *_blank(7)),  # No legs, leg prices or routing parameters.
        *(0, *_blank(2)),  # No delta-neutral contract.
        *(order.status, *_blank(2)),
        *(0, *_blank(6)),  # No conditions.
        *(order.filled, *_blank(6), timestamp(order.ended_ms), order.ending, *_blank(5)),
    )


def execution(request_id: int, fill: GatewayExecution) -> bytes:
    order, terms = fill.order, fill.order.terms
    return frame(
        *(11, request_id, order.id, *_contract(terms.contract), fill.id, timestamp(fill.wall_ms)),
        *(terms.account, terms.contract.exchanges[0], "BOT" if terms.side is Side.BUY else "SLD"),
        *(fill.quantity, fill.price, order.perm_id, order.client_id, 0),
        *(fill.cumulative, fill.average_price, terms.reference, *_blank(3), 0, False),
    )


def commission(fill: GatewayExecution) -> bytes:
    return frame(59, 1, fill.id, fill.commission, fill.order.terms.contract.currency, UNSET, UNSET, "")


def position(account: str, held: GatewayPosition) -> bytes:
    return frame(61, 3, account, *_held(held.contract), held.quantity, held.average_cost)


def portfolio(account: str, held: GatewayPosition, price: Decimal) -> bytes:
    value = held.value(price)
    gains = (trimmed(value - held.cost), trimmed(held.realized))
    return frame(7, 8, *_held(held.contract), held.quantity, price, value, held.average_cost, *gains, account)


def contract_details(
    request_id: int, contract: SimulatedContract, exchange: str, day: str, zone: str
) -> bytes:
    hours, is_derived = f"{day}:0000-{day}:2359", contract.kind in (FUTURE, OPTION)
    order_types = ",".join(name.replace(" ", "") for name in ORDER_TYPES) + ",DAY,GTC,IOC,FOK,WHATIF"
    return frame(
        *(10, request_id, contract.symbol, contract.kind, contract.expiry, contract.strike, contract.right),
        *(exchange, contract.currency, contract.local_symbol, contract.trading_class, contract.trading_class),
        *(contract.id, MARKET_RULES[contract.rule_id][0][1], _multiplier(contract), order_types),
        *(",".join(contract.exchanges), 1, 0, contract.market, contract.primary_exchange),
        *(contract.expiry[:6], *_blank(3), zone, hours, hours, *_blank(2), 0, 1),
        *(contract.symbol if is_derived else "", STOCK if contract.kind == OPTION else ""),
        ",".join([str(contract.rule_id)] * len(contract.exchanges)),
        *(contract.expiry, "COMMON" if contract.kind == STOCK else "", 1, 1, 1),
    )


def _terms(terms: OrderFields, quantity: Decimal) -> Fields:
    return (
        *(*_contract(terms.contract), terms.side.upper(), quantity, terms.type),
        *(terms.limit or ZERO, terms.stop or ZERO, terms.tif.upper()),
        *(terms.oca_group, terms.account, "", 0, terms.reference),
    )


def _held(contract: SimulatedContract) -> Fields:
    """A position's contract fields: with the exchange that lists a stock, and none for anything else."""
    return _contract(contract, contract.primary_exchange)


def _contract(contract: SimulatedContract, exchange: str | None = None) -> Fields:
    return (
        *(contract.id, contract.symbol, contract.kind, contract.expiry, contract.strike, contract.right),
        *(_multiplier(contract), contract.exchanges[0] if exchange is None else exchange, contract.currency),
        *(contract.local_symbol, contract.trading_class),
    )


def _multiplier(contract: SimulatedContract) -> int | None:
    return contract.multiplier if contract.expiry else None


def _blank(count: int) -> Fields:
    return ("",) * count
