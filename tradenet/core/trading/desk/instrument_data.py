"""What the desk asks the broker about instruments: their quotes and their listings."""

from msgspec.structs import replace

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.contract_details import Listings, as_listed
from tradenet.core.trading.desk.dispatcher import Dispatcher
from tradenet.core.trading.desk.instrument_identity import identified
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.quotes import GLANCE_WAIT_MS, Quotes
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import ZERO

MAX_GLANCES = 8  # A broker allows few subscriptions, and the limits need them more.


class InstrumentData:
    """Subscribes to quotes and looks up contracts, and owns the `Quotes`, `Listings` and `Marks`."""

    def __init__(
        self, draft: Draft, dispatcher: Dispatcher, capabilities: b.BrokerCapabilities, clock: Clock
    ) -> None:
        self._draft, self._dispatcher, self._account = draft, dispatcher, draft.ledger.account
        self.quotes, self.listings = Quotes(clock), Listings(clock)
        self.marks = Marks(draft.ledger, self.quotes, clock)
        self._max_quoted_holdings = capabilities.max_quoted_holdings
        self._has_fx = Kind.FX in capabilities.kinds
        self._is_connected = False

    def connect(self) -> None:
        """Start afresh on a new connection, with no quotes and no listings."""
        self.disconnect()
        self.listings.clear()
        self._is_connected = True

    def disconnect(self) -> None:
        self.marks.disconnect()
        self.quotes.clear()
        self._is_connected = False

    def listing(self, instrument: Instrument) -> b.Listing | None:
        """Return the broker's details of a contract. If there are none yet, ask for them and return None."""
        listing = self.listings.get(instrument)
        if (
            listing is None
            and self._is_connected
            and self._dispatcher.has_room()
            and self.listings.want(instrument)
        ):
            self._dispatcher.send(b.LookUp(instrument))
        return listing

    def glance(self, instrument: Instrument) -> tuple[bool, b.Quote | None, int | None]:
        """Look at a quote for somebody who is thinking of an order, subscribing if need be.

        Returns whether the quote is still awaited, the quote, and the multiplier if it is known. Only the
        latest `MAX_GLANCES` such subscriptions are kept.
        """
        instrument.check()
        instrument = identified(instrument, self._draft.ledger)
        key, glanced = instrument.key, self.quotes.glanced
        if key in glanced:
            glanced[key] = glanced.pop(key)
        elif self.subscribe(instrument):
            glanced[key] = instrument
            if len(glanced) > MAX_GLANCES:
                self._unsubscribe(glanced.pop(next(iter(glanced))))
        listing, held = self.listings.get(replace(instrument, qualifier="")), self._account.positions.get(key)
        known = as_listed(listing) if listing and not listing.refusal else held and held.instrument
        multiplier = known.multiplier if known else None if instrument.expiry else 1
        return self.quotes.is_awaited(key, GLANCE_WAIT_MS), self.quotes.latest(key), multiplier

    def subscribe_to_positions(self, has_list: bool) -> None:
        """Subscribe to quotes for the account's holdings and their currencies.

        Where quotes are scarce, the smaller holdings go by the broker's valuation, if it gives one.
        `has_list` says that the broker has listed the positions, so that it is known which it values.
        """
        positions, most = list(self._account.positions.values()), self._max_quoted_holdings
        if most and len(positions) > most:
            positions.sort(key=lambda each: -abs(each.value(self.marks.price(each.instrument)) or ZERO))
            unvalued = [each for each in positions[most:] if not self.marks.heard(each.instrument.key)]
            positions[most:] = unvalued if has_list else []
        for position in positions:
            self.subscribe(position.instrument)
        for currency in sorted(self.marks.currencies()) if self._has_fx else ():
            self.subscribe_to_rate(currency)

    def subscribe_to_rate(self, currency: str) -> str | None:
        """Subscribe to the currency pair that gives an exchange rate, and return the pair's key.

        Returns None if no rate is needed, if one has been heard already, or if the broker quotes no pairs.
        """
        is_own = currency in ("", self._draft.ledger.state.limits.currency)
        if is_own or not self._has_fx or self.marks.heard_rate(currency) is not None:
            return None
        self.subscribe(pair := self.marks.pair_for(currency))
        return pair.key

    def retry(self) -> None:
        """Ask again for the refused subscriptions whose wait is over."""
        while (instrument := self.quotes.due_retry()) is not None:
            self._draft.commands.append(b.Subscribe(instrument))

    def subscribe(self, instrument: Instrument, is_needed_now: bool = False) -> bool:
        """Subscribe to an instrument's quotes if need be. Return whether the broker is being asked.

        A glance under the same key may have named another route or currency, and is then unsubscribed.
        """
        key = instrument.key
        if (glanced := self.quotes.glanced.pop(key, None)) is not None and glanced != instrument:
            self._unsubscribe(glanced)
        if not self._is_connected or not self.quotes.want(instrument, is_needed_now):
            return False
        self._draft.commands.append(b.Subscribe(instrument))
        return True

    def _unsubscribe(self, instrument: Instrument) -> None:
        self.quotes.forget(instrument.key)
        self._draft.commands.append(b.Unsubscribe(instrument))
