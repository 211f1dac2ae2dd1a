"""The account's cash in each currency, and IB's exchange rates."""

from decimal import Decimal

from tradenet.brokers.ib.outbox import Lane, Outbox
from tradenet.brokers.ib.replies import Balance, Rate, is_of_account
from tradenet.brokers.ib.requests import AskAccount
from tradenet.core.trading.broker_messages import Cash, Rates


class Balances:
    def __init__(self, account: str, outbox: Outbox) -> None:
        self._account, self._outbox = account, outbox
        self._cash: dict[str, Decimal] = {}
        self._rates: dict[str, Decimal] = {}
        self._told_cash: dict[str, Decimal] = {}
        self._told_rates: dict[str, Decimal] = {}

    def follow(self) -> None:
        """The same subscription brings the prices of the holdings."""
        self._outbox.queue(Lane.READS, AskAccount(self._account))
        self.repeat()

    def repeat(self) -> None:
        self._told_cash, self._told_rates = {}, {}

    def hear(self, row: Balance | Rate) -> None:
        if is_of_account(row.account, self._account):
            (self._rates if isinstance(row, Rate) else self._cash)[row.currency] = row.amount

    def publish(self) -> None:
        if self._cash != self._told_cash:
            self._told_cash = dict(self._cash)
            self._outbox.tell(Cash(self._told_cash))
        if self._rates != self._told_rates:
            self._told_rates = dict(self._rates)
            self._outbox.tell(Rates(self._told_rates))
