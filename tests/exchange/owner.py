"""What happens to an account at the simulated gateway without any client: its past, its owner's own orders,
and its market.

A contract is named by its symbol and any other fields of `ContractQuery`, such as `currency="EUR"`.
"""

from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.market.matching import take
from tradenet.core.market.units import LOTS_PER_SHARE, TICKS_PER_CENT, to_ticks
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.exchange.tws.contracts import ContractQuery
from tradenet.exchange.tws.orders import ORDER_TYPES, OrderFields
from tradenet.exchange.tws.venue_link import VenueAction

SIZE = 1_000_000 * LOTS_PER_SHARE


class SteadyMarket:
    """A cent each side of a price that moves only when it is told to."""

    def __init__(self, price):
        self.middle = to_ticks(exact(price))

    def advance(self, market, elapsed_ns):
        quotes = [(-1, True, self.middle - TICKS_PER_CENT), (-2, False, self.middle + TICKS_PER_CENT)]
        for id, _, _ in quotes:
            market.book.remove(id)
        for id, is_bid, price in quotes:
            for trade in take(market.book, is_bid, SIZE, price):
                market.settle(trade)
            market.book.add(id, is_bid, price, SIZE)
        market.mark(self.middle)
        market.run_stops()

    def restock(self, market, trades):
        market.mark(self.middle)


class Owner:
    """A subclass has the `_venue`, the gateway as `_core`, and `_do`, which calls a function in its turn.

    `prices` are by the venue's symbol, as in `SAP EUR`. Any other has the built-in market.
    """

    def __init__(self, prices=None):
        self._markets = {symbol: SteadyMarket(price) for symbol, price in (prices or {}).items()}

    def set(self, **switches):
        """For example `is_read_only=True`, `answers_cancels=False` or `acknowledgement_delay_ms=13_000`.

        Switching a delay off lets through what it kept waiting.
        """
        self._do(lambda: self._switch(switches))

    @property
    def positions(self):
        """The first account's that are not flat, by the venue's symbol."""
        holdings = self._core.accounts.execution_log.holdings[self._core.accounts.names[0]]
        return self._do(lambda: {h.contract.market: h.quantity for h in holdings.values() if h.quantity})

    @property
    def equity(self):
        """The first account's net liquidation value."""
        return self._do(lambda: self._core.accounts.equity(self._core.accounts.names[0]))

    @property
    def open_orders(self):
        """The symbol, side and unfilled quantity of each order in the gateway's list, sorted."""
        orders = self._core.order_table.open_orders
        return self._do(lambda: sorted((o.terms.contract.symbol, o.terms.side, o.unfilled) for o in orders()))

    def move(self, market, price):
        self._do(lambda: self._move(market, price))

    def revalue(self):
        """Sends the prices of the holdings now, rather than within three minutes."""
        self._do(self._core.accounts.revalue)

    def set_rates(self, **rates):
        self._do(
            lambda: self._core.accounts.execution_log.rates.update({k: exact(v) for k, v in rates.items()})
        )
        self.revalue()

    def set_close(self, symbol, price, **contract):
        self._do(lambda: self._core.markets.closes.update({self._contract(symbol, contract): exact(price)}))

    def transfer(self, symbol, quantity, price, account=None, **contract):
        """A position from before, or from another broker, that was bought at this price."""

        def add(held):
            cost = exact(quantity) * exact(price) * held.contract.multiplier
            return replace(held, quantity=held.quantity + exact(quantity), cost=held.cost + cost)

        self._do(lambda: self._restate(account, self._contract(symbol, contract), add))

    def split(self, symbol, ratio, **contract):
        """Each share becomes `ratio` shares. Its open orders are cancelled, and its close is adjusted."""

        def split():
            core, found, by = self._core, self._contract(symbol, contract), exact(ratio)
            for order in core.order_table.open_orders():
                if order.terms.contract == found:
                    core.venue_link.send(VenueAction.CANCEL, order)
            if found in core.markets.closes:
                core.markets.closes[found] /= by
            self._move(found.market, core.markets.price(found) / by)
            self._restate(None, found, lambda held: replace(held, quantity=held.quantity * by))

        self._do(split)

    def manual_trade(
        self,
        symbol,
        side,
        quantity,
        limit=None,
        stop=None,
        tif="day",
        oca="",
        has_perm_id=True,
        account=None,
        **contract,
    ):
        """An order of client 0 with order id 0 and no orderRef. Returns its permId, which then names it."""

        def trade():
            prices = exact(limit), exact(stop)
            (kind,) = (name for name, has in ORDER_TYPES.items() if has == tuple(map(bool, prices)))
            what = self._contract(symbol, contract), account or self._core.accounts.names[0], ""
            terms = OrderFields(
                *what, Side(side.lower()), exact(quantity), kind, *prices, TimeInForce(tif), oca
            )
            return str(self._core.order_table.place_manually(terms, has_perm_id).perm_id)

        return self._do(trade)

    def change(self, name, **terms):
        """By hand: its `quantity`, `limit` or `stop`."""

        def change():
            order = self._order(name)
            changed = replace(order.terms, **{field: exact(value) for field, value in terms.items()})
            self._core.venue_link.send(VenueAction.MODIFY, order, changed)

        self._do(change)

    def cancel(self, name):
        """By hand."""
        self._do(lambda: self._core.venue_link.send(VenueAction.CANCEL, self._order(name)))

    def fill(self, name, quantity=None, price=None):
        """By default all that is left, at the order's own price."""
        self._do(lambda: self._core.venue_link.fill(self._order(name), exact(quantity), exact(price)))

    def _switch(self, switches):
        for name, value in switches.items():
            setattr(self._core.faults, name, value)

    def _order(self, name):
        orders = self._core.order_table.orders
        return {key: each for each in orders for key in (each.terms.reference, str(each.perm_id))}[name]

    def _contract(self, symbol, fields):
        defaults = {"kind": "STK", "currency": "USD"}
        return self._core.markets.open(ContractQuery(symbol=symbol, **defaults | fields))

    def _move(self, market, price):
        self._markets[market].middle = to_ticks(exact(price))
        self._engine.market(market).advance(0)

    def _restate(self, account, contract, change):
        accounts = self._core.accounts
        name = account or accounts.names[0]
        accounts.announce(name, accounts.execution_log.restate(name, contract, change))


def exact(number):
    return None if number is None else Decimal(str(number))
