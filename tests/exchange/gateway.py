"""The simulated gateway in a thread of its own, with its faults at hand.

Every method may be called from any thread, and has taken effect when it returns. Only `wait_for` blocks for
long: inside an event loop, `await gateway.until(...)` instead. An order is named by its orderRef, and if
that was used twice, the later order is meant.
"""

import asyncio
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from decimal import Decimal
from urllib.parse import urlencode

import trio

from tests.exchange.owner import Owner, exact
from tradenet.core.market.units import to_price, to_quantity
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import ReportKind
from tradenet.exchange.server import ExchangeServer
from tradenet.exchange.sockets import listen
from tradenet.exchange.tws.faults import Outage

PATIENCE_S = 30
POLL_S = 0.005


@dataclass(frozen=True)
class Accepted:
    """An order that reached the venue."""

    order_ref: str
    client_id: int
    order_id: int
    side: str  # "buy" or "sell".
    quantity: Decimal
    time: float  # By time.monotonic().
    symbol: str
    account: str
    perm_id: int


class SimulatedGateway(Owner):
    """`switches` are the fields of `tradenet.exchange.tws.faults.Faults`, as for `set`."""

    def __init__(self, accounts=("DU0000000",), seed=0, prices=None, **switches):
        super().__init__(prices)
        self._engine = MatchingEngine(time.time_ns(), seed, self._markets)
        self._server = ExchangeServer(self._engine, event_log=self, tws_accounts=tuple(accounts))
        self._core = self._server.tws.gateway
        self._accepted = []
        self._started, self._stopped = Future(), Future()
        self._thread = threading.Thread(target=self._run, name="simulated gateway", daemon=True)
        self._switch(switches)

    def __enter__(self):
        self._listener = listen("127.0.0.1", 0)
        self.port = self._listener.getsockname()[1]
        self._thread.start()
        self._token, self._scope = self._started.result(PATIENCE_S)
        return self

    def __exit__(self, *error):
        if not self._stopped.done():
            self._token.run_sync_soon(self._scope.cancel)
        self._thread.join(PATIENCE_S)
        self._listener.close()
        self._stopped.result(0)

    def url(self, client_id, **params):
        return f"ib://127.0.0.1:{self.port}?{urlencode({'client_id': client_id, **params})}"

    # What it has seen.

    @property
    def accepted(self):
        return self._do(lambda: list(self._accepted))

    @property
    def clients(self):
        """The set of client ids that are logged on."""
        return self._do(lambda: set(self._core.sessions.logged_on()))

    @property
    def waiting(self):
        """The orderRef of each order, modification or cancel that a fault keeps from the venue."""
        return self._do(lambda: [each.terms.reference for each in self._core.venue_link.waiting])

    @property
    def working(self):
        """The orderRef of each order that is open on the venue, whatever the gateway has heard."""
        core = self._core
        return self._do(
            lambda: [one.terms.reference for one in core.order_table.orders if core.venue_link.working(one)]
        )

    @property
    def highest_rate(self):
        """The most requests that one connection sent within a second."""
        return self._do(lambda: self._core.highest_rate)

    @property
    def requests(self):
        """A count by message id: 3 is placeOrder, 4 is cancelOrder."""
        return self._do(self._core.request_counts.copy)

    @property
    def pacing_violations(self):
        """How many requests for bars it has refused as too fast."""
        return self._do(lambda: self._core.history.violations)

    @property
    def lines(self):
        """The subscriptions to quotes that stand, and the most that one client has had at once."""
        core = self._core
        return self._do(
            lambda: (sum(len(each.quotes) for each in core.sessions.all), core.markets.most_lines)
        )

    @property
    def books(self):
        """How many subscriptions to depth stand."""
        return self._do(lambda: sum(len(each.depths) for each in self._core.sessions.all))

    def levels(self, symbol):
        """The bids and the asks of the venue's own book."""

        def levels():
            book = self._engine.book(symbol)
            sides = book.bids.top(50), book.asks.top(50)
            return tuple([(to_price(price), to_quantity(size)) for price, size in side] for side in sides)

        return self._do(levels)

    def wait_for(self, condition, timeout_s=PATIENCE_S):
        """Block until `condition()` is true, and return its value."""
        deadline = time.monotonic() + timeout_s
        while not (value := _check(condition, deadline)):
            time.sleep(POLL_S)
        return value

    async def until(self, condition, timeout_s=PATIENCE_S):
        """`wait_for`, under trio or asyncio."""
        sleep = trio.sleep if trio.lowlevel.in_trio_task() else asyncio.sleep
        deadline = time.monotonic() + timeout_s
        while not (value := _check(condition, deadline)):
            await sleep(POLL_S)
        return value

    # Faults.

    def outage(self, **kind):
        """Error 1100. `kind` has the fields of `Outage`, such as `loses_orders=True`."""
        self._do(lambda: self._core.cut_link(Outage(**kind)))

    def restore(self, code=1102):
        """1101 also ends every subscription to quotes."""
        self._do(lambda: self._core.restore_link(keeps_quotes={1101: False, 1102: True}[code]))

    def reset_depth(self):
        """Error 317."""
        self._do(self._core.depths.reset)

    def halt_depth(self):
        """Error 316."""
        self._do(self._core.depths.halt)

    def restart(self, ids_go_back=False, stay_down=False):
        """While it stays down, until `set(is_down=False)`, each connection is closed at once."""

        def restart():
            self._core.restart(ids_go_back)
            self._core.faults.is_down = stay_down

        self._do(restart)

    def drop(self, client_id):
        self._do(lambda: self._core.sessions.logged_on()[client_id].end("dropped by a test"))

    def hold(self, client_id):
        """Its orders use up their ids, then wait in no list, even after it has gone."""
        faults = self._core.faults
        self._do(lambda: self._switch({"held_client_ids": faults.held_client_ids | {client_id}}))

    def deliver(self, client_id):
        faults = self._core.faults
        self._do(lambda: self._switch({"held_client_ids": faults.held_client_ids - {client_id}}))

    def reject_next(self, reason="no trading permission", missing_ms=200):
        """Error 201 for the next order, which is in neither list for `missing_ms` or until `reveal`."""
        self.set(rejection_missing_ms=missing_ms)
        self._do(lambda: self._core.faults.next_rejections.append(reason))

    def reveal(self, order_ref):
        self._do(lambda: setattr(self._order(order_ref), "listed_from_ms", 0))

    def deactivate_next(self):
        """The next order is Inactive, with notice 404, until `activate`."""
        self.set(next_inactive_count=1)

    def activate(self, order_ref):
        def activate():
            order = self._order(order_ref)
            assert not order.number and not order.is_finished, "only a held order can be activated"
            self._core.venue_link.place(order)

        self._do(activate)

    def correct(self, order_ref, quantity=None, price=None):
        """Correct the order's latest execution. Returns the new execId."""

        def correct():
            order = self._order(order_ref)
            *_, wrong = (each for each in self._core.accounts.execution_log.standing() if each.order is order)
            shares = wrong.quantity if quantity is None else exact(quantity)
            return self._core.reporter.correct(wrong, shares, exact(price) or wrong.price).id

        return self._do(correct)

    def send_error(self, code, text="a notice", order_ref=None):
        """To every client or, about an order, to its owner. The order itself is untouched."""
        if order_ref is None:
            self._do(lambda: self._core.sessions.announce(code, text))
        else:
            self._do(lambda: self._core.reporter.notify(self._order(order_ref), code, text))

    # In the gateway's thread.

    def write(self, entries, time_ns):
        """The server's record."""
        for entry in entries:
            if getattr(entry, "event", None) is ReportKind.ACCEPTED:
                request = entry.order.request
                order = self._core.venue_link.by_number[request.number]
                what = (request.reference, order.client_id, order.id, request.side.value, request.quantity)
                where = (request.symbol, request.account, order.perm_id)
                self._accepted.append(Accepted(*what, time.monotonic(), *where))

    def _do(self, action):
        def act():
            try:
                with self._server.turn():
                    value = action()
            except Exception as error:
                result.set_exception(error)
            else:
                result.set_result(value)

        if self._stopped.done():
            self._stopped.result()
            return action()
        result = Future()
        self._token.run_sync_soon(act)
        return result.result(PATIENCE_S)

    def _run(self):
        async def serve():
            with trio.CancelScope() as scope:
                self._started.set_result((trio.lowlevel.current_trio_token(), scope))
                await self._server.serve(None, self._listener)

        try:
            self._stopped.set_result(trio.run(serve))
        except BaseException as error:
            self._stopped.set_exception(error)


def _check(condition, deadline):
    value = condition()
    if not value and time.monotonic() > deadline:
        raise TimeoutError("the condition did not come true")
    return value
