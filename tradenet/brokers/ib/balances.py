"""The account's cash in each currency, and IB's exchange rates."""

from decimal import Decimal

from tradenet.brokers.ib.replies import Balance, Rate, is_of_account
from tradenet.brokers.ib.requests import AskAccountUpdates
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.core.trading.broker_messages import Cash, Rates


class Balances:
    """Collects cash and rates from the account's updates, and tells the Queen when they change."""

    def __init__(self, account: str, send_queue: SendQueue) -> None:
        self._account, self._send_queue = account, send_queue
        self._cash: dict[str, Decimal] = {}
        self._rates: dict[str, Decimal] = {}
        self._told_cash: dict[str, Decimal] = {}
        self._told_rates: dict[str, Decimal] = {}

    def follow(self) -> None:
        """Subscribe to the account's updates. The same subscription brings the prices of the holdings."""
        self._send_queue.queue(Lane.READS, AskAccountUpdates(self._account))
        self.repeat()

    def repeat(self) -> None:
        """Have the next `publish` tell the cash and the rates, even if they are unchanged."""
        self._told_cash, self._told_rates = {}, {}

    def hear(self, row: Balance | Rate) -> None:
        if is_of_account(row.account, self._account):
            (self._rates if isinstance(row, Rate) else self._cash)[row.currency] = row.amount

    def publish(self) -> None:
        if self._cash != self._told_cash:
            self._told_cash = dict(self._cash)
            self._send_queue.tell(Cash(self._told_cash))
        if self._rates != self._told_rates:
            self._told_rates = dict(self._rates)
            self._send_queue.tell(Rates(self._told_rates))
