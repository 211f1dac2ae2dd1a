"""Takes the place of ib_async's `Wrapper`, whose verdicts on orders cannot be trusted.

Its arguments are the library's objects, but their fields are still the text that the gateway sent.
"""

from datetime import UTC
from decimal import Decimal, InvalidOperation
from typing import Any

import ib_async
from msgspec.structs import replace

from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib.contracts import Contract, is_derivative
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.values import ZERO, printable

_UNSET = (Decimal(2**31 - 1), Decimal(2**63 - 1))
_LARGEST = Decimal("1e20")  # The largest double is another way to say "unset".
_SMALLEST_EXPONENT = -30  # A sum with 1E-999999 in it has a million digits.
_SIDES = {"BUY": Side.BUY, "BOT": Side.BUY} | dict.fromkeys(("SELL", "SLD", "SSHORT", "SLONG"), Side.SELL)
_LIVE = "1"  # A type of market data.
_LEDGER = "$LEDGER-"  # Newer gateways put it before the keys that come for each currency.

# Order types, without their spaces. The others' `auxPrice` is an offset, and may be left over from a preset.
_TRIGGERED = ("STP", "STPLMT", "STPPRT", "MIT", "LIT")
_WITHOUT_LIMIT = ("MKT", "MKTPRT", "MOC", "STP", "STPPRT", "MIT", "TRAIL", "TRAILMIT")
_TIFS = {tif.upper(): tif for tif in TimeInForce} | {"": None, "OPG": TimeInForce.DAY, "AUC": TimeInForce.DAY}


class Callbacks:
    """Collects a reply for each call from the library's decoder."""

    defaultTimezone = UTC

    def __init__(self) -> None:
        self.replies: list[r.Reply] = []

    def managedAccounts(self, names: str) -> None:
        self.replies.append(r.ManagedAccounts(tuple(printable(name) for name in names.split(",") if name)))

    def nextValidId(self, order_id: str) -> None:
        self.replies.append(r.NextId(int(order_id)))

    def currentTime(self, epoch_s: str) -> None:
        self.replies.append(r.Time(int(epoch_s)))

    def error(self, id: int, code: int, text: str, _rejection: str) -> None:
        self.replies.append(read_notice(id, code, text))

    def openOrder(self, order_id: str, contract: Any, order: Any, state: Any) -> None:
        if order.whatIf != "1":
            row = _order_row(contract, order, state, ZERO)
            self.replies.append(r.OpenOrder(*row, int(order.clientId or 0), int(order_id)))

    def completedOrder(self, contract: Any, order: Any, state: Any) -> None:
        filled = _amount(order.filledQuantity)  # Here the total quantity is only what was left.
        row = _order_row(contract, order, state, filled)
        self.replies.append(r.CompletedOrder(*row, filled, printable(state.completedStatus)))

    def orderStatus(self, order_id: str, status: str, filled: str, *rest: str) -> None:
        _remaining, price, perm_id, _parent, _last_price, client_id, *_ = rest
        ids = int(client_id or 0), int(order_id), int(perm_id or 0)
        self.replies.append(r.OrderStatus(*ids, status, _amount(filled), _amount(price)))

    def execDetails(self, id: int, contract: Any, fill: Any) -> None:
        order = fill.acctNumber, printable(fill.orderRef), int(fill.permId or 0), read_contract(contract)
        numbers = map(_amount, (fill.shares, fill.price, fill.cumQty, fill.avgPrice))
        self.replies.append(
            r.ExecutionDetails(id == -1, *order, _SIDES[fill.side], printable(fill.execId), *numbers)
        )

    def commissionReport(self, report: Any) -> None:
        if (amount := read_number(report.commission)) is not None:
            self.replies.append(r.Fee(printable(report.execId), amount, printable(report.currency)))

    def updateAccountValue(self, key: str, value: str, currency: str, account: str) -> None:
        if currency in ("", "BASE") or (amount := _number_if_any(value)) is None:
            return
        name, currency = key.removeprefix(_LEDGER), printable(currency)
        if key == "NetLiquidation":  # It comes only in the base currency, whose own rate may be left out.
            self.replies.append(r.Rate(account, currency, Decimal(1)))
        elif name == "CashBalance":
            self.replies.append(r.Balance(account, currency, amount))
        elif name == "ExchangeRate" and amount > 0:
            self.replies.append(r.Rate(account, currency, amount))

    def contractDetails(self, id: int, details: Any) -> None:
        contract = read_contract(details.contract)
        rules = dict(zip(details.validExchanges.split(","), details.marketRuleIds.split(","), strict=False))
        rule_id = int(rules[contract.exchange]) if rules.get(contract.exchange) else None
        self.replies.append(r.Details(id, contract, _amount(details.minTick) or None, rule_id))

    def marketRule(self, rule_id: int, steps: list[Any]) -> None:
        ticks = sorted((_amount(step.lowEdge), _amount(step.increment)) for step in steps)
        self.replies.append(r.MarketRule(rule_id, tuple(ticks)))

    def openOrderEnd(self) -> None:
        self.replies.append(r.ListEnd(r.Topic.OPEN_ORDERS))

    def completedOrdersEnd(self) -> None:
        self.replies.append(r.ListEnd(r.Topic.COMPLETED_ORDERS))

    def execDetailsEnd(self, id: str) -> None:
        self.replies.append(r.ListEnd(r.Topic.EXECUTIONS, int(id)))

    def positionEnd(self) -> None:
        self.replies.append(r.ListEnd(r.Topic.POSITIONS))

    def accountDownloadEnd(self, _account: str) -> None:
        self.replies.append(r.ListEnd(r.Topic.ACCOUNT))

    def contractDetailsEnd(self, id: str) -> None:
        self.replies.append(r.ListEnd(r.Topic.DETAILS, int(id)))


def read_notice(id: int, code: int, text: str) -> r.GatewayNotice:
    return r.GatewayNotice(id, code, printable(text.replace("<br>", " ")))


def read_prices(fields: list[str]) -> r.Tick | r.SizeTick | r.Liveness | r.DepthRow:
    """Read a tick or a row of depth. The library would make binary floats of some of them."""
    match fields:
        case ["1", _, id, type, price, size, *_]:
            return r.Tick(int(id), int(type), read_number(price), read_number(size))
        case ["2", _, id, type, size, *_]:
            return r.SizeTick(int(id), int(type), read_number(size))
        case ["58", _, id, type, *_]:
            return r.Liveness(int(id), type == _LIVE)
        case ["12", _, id, at, operation, "0" | "1" as side, price, size, *_] | [
            "13",
            _,
            id,
            at,
            _,
            operation,
            "0" | "1" as side,
            price,
            size,
            *_,
        ]:
            return r.DepthRow(
                int(id), int(at), int(operation), side == "1", read_number(price), read_number(size)
            )
    raise ValueError("too few fields, or no side")


def read_holding(fields: list[str]) -> r.PositionRow | r.PortfolioRow:
    """Read a position or its valuation.

    The library would take a blank quantity for 0, and drop a row for one blank figure.
    """
    match fields:
        case ["61", _, account, *rest] if len(rest) > 11:
            quantity, cost = (_number_if_any(field) for field in [*rest, ""][11:13])
            return r.PositionRow(account, _contract_in(rest), quantity, cost and abs(cost))
        case ["7", _, *rest] if len(rest) > 13:
            account = rest[17] if len(rest) > 17 else ""
            return r.PortfolioRow(account, _contract_in(rest), *map(_number_if_any, rest[11:14]))
    raise ValueError("too few fields")


def _contract_in(fields: list[str]) -> Contract:
    names = ("conId", "symbol", "secType", "lastTradeDateOrContractMonth", "strike", "right", "multiplier")
    names_after = ("exchange", "currency", "localSymbol", "tradingClass")
    named: dict[str, Any] = dict(zip(names + names_after, fields, strict=False))
    return read_contract(ib_async.Contract(**named))


def _order_row(
    contract: Any, order: Any, state: Any, filled: Decimal
) -> tuple[str, str, int, Contract, Side, r.OrderTerms, str]:
    names = order.account, printable(order.orderRef), int(order.permId or 0)
    return *names, read_contract(contract), _SIDES[order.action], _terms(order, filled), state.status


def _terms(order: Any, filled: Decimal) -> r.OrderTerms:
    """Read an order's terms.

    The children of a bracket cancel each other, whether or not the gateway names their group.
    """
    type, parent = order.orderType.replace(" ", ""), int(order.parentId or 0)
    stop = order.trailStopPrice if type.startswith("TRAIL") else order.auxPrice if type in _TRIGGERED else ""
    return r.OrderTerms(
        _amount(order.totalQuantity) + filled or None,
        None if type in _WITHOUT_LIMIT else _amount(order.lmtPrice) or None,
        _amount(stop) or None,
        _TIFS.get(order.tif, TimeInForce.GTC),
        printable(order.ocaGroup) or (f"children of {order.clientId or 0}/{parent}" if parent else ""),
    )


def read_contract(contract: Any) -> Contract:
    read = Contract(
        contract.symbol,
        contract.secType,
        printable(contract.currency),
        contract.exchange,
        contract.lastTradeDateOrContractMonth[:8],
        _amount(contract.strike) or None,
        contract.right,
        _amount(contract.multiplier) or None,
        int(contract.conId or 0),
        contract.localSymbol,
    )
    return replace(read, trading_class=printable(contract.tradingClass)) if is_derivative(read) else read


def read_number(field: str | float) -> Decimal | None:
    """Read an exact number, or None if it is blank or unset.

    The few fields that the library has made floats of give back the gateway's digits, up to 15.
    """
    if field == "":
        return None
    number = Decimal(str(field))
    if not number.is_finite() or abs(number) >= _LARGEST or number in _UNSET:
        return None
    return ZERO if number.adjusted() < _SMALLEST_EXPONENT else number


def _number_if_any(field: str) -> Decimal | None:
    try:
        return read_number(field)
    except InvalidOperation:
        return None


def _amount(field: str | float) -> Decimal:
    return max(read_number(field) or ZERO, ZERO)
