"""The day's executions, and the positions and cash that follow from them and from the days before."""

from collections.abc import Callable
from decimal import Decimal

from msgspec import Struct

from tradenet.core.trading.signs import signed
from tradenet.core.trading.values import ZERO, plain, trimmed
from tradenet.exchange.tws.contracts import FUTURE, FX, SimulatedContract
from tradenet.exchange.tws.orders import GatewayExecution

BASE_CURRENCY = "USD"
OPENING_CASH = Decimal(1_000_000)

Mark = Callable[[SimulatedContract], Decimal]


class GatewayPosition(Struct, frozen=True):
    """An account's holding of one contract."""

    contract: SimulatedContract
    quantity: Decimal = ZERO  # Negative when short.
    cost: Decimal = ZERO  # Of what is held, with its sign.
    realized: Decimal = ZERO  # After commissions.

    @property
    def average_cost(self) -> Decimal:
        """The cost of one contract, which includes the multiplier."""
        return trimmed(self.cost / self.quantity) if self.quantity else ZERO

    def value(self, price: Decimal) -> Decimal:
        return self.quantity * price * self.contract.multiplier

    def after(self, execution: GatewayExecution) -> "GatewayPosition":
        bought = signed(execution.order.terms.side, execution.quantity)
        unit, quantity = execution.price * self.contract.multiplier, self.quantity + bought
        if self.quantity * bought >= 0:
            cost = self.cost + bought * unit
        else:
            cost = quantity * (self.average_cost if quantity * self.quantity > 0 else unit)
        gain = cost - self.cost - bought * unit - execution.commission
        return GatewayPosition(self.contract, quantity, cost, self.realized + gain)


class ExecutionLog:
    """Keeps the day's executions, and each account's holdings at the open and now."""

    def __init__(self, accounts: tuple[str, ...]) -> None:
        self.executions: list[GatewayExecution] = []
        self.holdings: dict[str, dict[int, GatewayPosition]] = {account: {} for account in accounts}
        self.rates: dict[str, Decimal] = {}  # In the base currency. Any other is at par.
        self.start_day()

    def start_day(self) -> None:
        self.executions = []
        self._opening = {account: dict(held) for account, held in self.holdings.items()}

    def add(self, execution: GatewayExecution) -> GatewayPosition:
        """Book an execution, and return the new position.

        A correction stays in the list beside what it corrects, and alone counts.
        """
        self.executions.append(execution)
        terms = execution.order.terms
        if execution.revision == 1:
            self._apply(execution)
        else:
            self.holdings = {account: dict(held) for account, held in self._opening.items()}
            for standing in self.standing():
                self._apply(standing)
        return self.holdings[terms.account][terms.contract.id]

    def restate(
        self, account: str, contract: SimulatedContract, change: Callable[[GatewayPosition], GatewayPosition]
    ) -> GatewayPosition:
        """Change a position with no execution behind it: a holding from before, a transfer or a split."""
        for holdings in (self._opening[account], self.holdings[account]):
            holdings[contract.id] = change(holdings.get(contract.id, GatewayPosition(contract)))
        return self.holdings[account][contract.id]

    def standing(self) -> list[GatewayExecution]:
        """The day's executions, each in its latest revision."""
        return list({execution.serial: execution for execution in self.executions}.values())

    def cash(self, account: str) -> dict[str, Decimal]:
        """The account's cash, by currency. A future costs nothing until it is closed."""
        cash = {BASE_CURRENCY: OPENING_CASH}
        for held in self.holdings[account].values():
            contract = held.contract
            paid = ZERO if contract.kind == FUTURE else held.cost
            cash[contract.currency] = cash.get(contract.currency, ZERO) + held.realized - paid
            if contract.kind == FX:
                cash[contract.symbol] = cash.get(contract.symbol, ZERO) + held.quantity
        return cash

    def values(self, account: str, mark: Mark) -> list[tuple[str, str, str]]:
        """The account's values, as rows of tag, value and currency."""
        cash, holdings = self.cash(account), self.holdings[account].values()
        rates = {currency: self.rates.get(currency, Decimal(1)) for currency in (*cash, *self.rates)}
        worth = {held: held.value(mark(held.contract)) for held in holdings if held.contract.kind != FX}
        total_cash = equity = sum((amount * rates[currency] for currency, amount in cash.items()), ZERO)
        gross = ZERO
        for held, value in worth.items():
            equity += (value - held.cost if held.contract.kind == FUTURE else value) * rates[
                held.contract.currency
            ]
            gross += abs(value) * rates[held.contract.currency]
        totals = dict.fromkeys(("NetLiquidation", "AvailableFunds", "BuyingPower"), equity)
        totals |= {"TotalCashValue": total_cash, "GrossPositionValue": gross}
        balances = (cash | {"BASE": total_cash}).items()
        return [
            ("AccountCode", account, ""),
            ("AccountType", "INDIVIDUAL", ""),
            ("AccountReady", "true", ""),
            *((tag, f"{value:.2f}", BASE_CURRENCY) for tag, value in totals.items()),
            *(("CashBalance", f"{value:.2f}", currency) for currency, value in balances),
            *(("TotalCashBalance", f"{value:.2f}", currency) for currency, value in balances),
            *(
                ("ExchangeRate", plain(rate), currency)
                for currency, rate in (rates | {"BASE": Decimal(1)}).items()
            ),
        ]

    def _apply(self, execution: GatewayExecution) -> None:
        terms = execution.order.terms
        held = self.holdings[terms.account]
        held[terms.contract.id] = held.get(terms.contract.id, GatewayPosition(terms.contract)).after(
            execution
        )
