"""Finds the contract that an instrument means, and the prices that it allows."""

from dataclasses import dataclass, field
from decimal import Decimal

from msgspec.structs import replace

from tradenet.brokers.ib.contracts import (
    Contract,
    completed,
    contradicts,
    instrument_of,
    is_tradable,
    unqualified,
)
from tradenet.brokers.ib.held_contracts import HeldContracts
from tradenet.brokers.ib.quotes import Ticker
from tradenet.brokers.ib.replies import Details, GatewayNotice, MarketRule
from tradenet.brokers.ib.requests import AskDetails, AskRule
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.core.trading.broker_messages import Listing, NoQuote
from tradenet.core.trading.desk.contract_details import as_listed
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import ZERO, plain, printable

MAX_CONTRACTS = 40_000
MAX_SEARCHES = 5000
DETAILS_PATIENCE_MS = 1000  # Then a stock or a currency pair goes by our own description.
QUOTES_PATIENCE_MS = 3000  # For the details of a contract that cannot be quoted without them.
RULE_PATIENCE_MS = 1000  # Then the contract's least tick has to do, and IB checks the rest.

_NO_SUCH_CONTRACT, _INVALID = 200, 321
_FARM_BROKEN, _FARM_RESTORED = 2157, 2158
_DERIVATIVES = (Kind.FUTURE, Kind.OPTION)


@dataclass(slots=True)
class _ContractSearch:
    """One request for contract details, and the rows that have come."""

    instrument: Instrument
    is_for_quotes: bool
    sought: Contract
    rows: list[Details] = field(default_factory=list)
    is_whole: bool = True


class ContractLookup:
    """Answers `LookUp` with a `Listing`, and remembers the contracts for orders and quotes."""

    def __init__(self, ticker: Ticker, send_queue: SendQueue, clock: Clock) -> None:
        self.ticker, self._send_queue, self._clock = ticker, send_queue, clock
        self._contracts: dict[Instrument, Contract] = {}
        self._held = HeldContracts()
        self._listed: dict[int, Contract] = {}  # By conId.
        self._searches: dict[int, _ContractSearch] = {}
        self._for_quotes: dict[str, int] = {}  # Searches, by the key that they are for.
        self._unquoted_ms: dict[str, int] = {}  # Since when the Queen has waited for one of those.
        self._describable: dict[int, int] = {}  # Searches that we can do without, and since when.
        self._rules: dict[int | None, tuple[tuple[Decimal, Decimal], ...]] = {}
        self._without_rule: dict[Instrument, tuple[Details, int]] = {}  # And since when.
        self._is_farm_broken = False

    def contract(self, instrument: Instrument) -> Contract:
        """Return the contract that was looked up, else the one held, else a description. Never waits."""
        return self._contracts.get(unqualified(instrument)) or self._held.contract(instrument)

    def note_held(self, contract: Contract, is_held: bool) -> Contract:
        """Note a position's contract. Return it with its blanks filled from its details, if known."""
        listed = self._listed.get(contract.id)
        if listed is not None and not contradicts(contract, listed):
            contract = completed(contract, listed)
        self._held.note(contract, is_held)
        return contract

    def look_up(self, instrument: Instrument) -> None:
        sought = self._held.contract(instrument)
        if not is_tradable(sought):
            self._send_queue.tell(Listing(instrument, "tradenet cannot trade its kind; use TWS"))
            return
        request = self._search(_ContractSearch(instrument, False, sought))
        self._send_queue.send(request)
        if instrument.kind not in _DERIVATIVES:
            self._describable[request.id] = self._clock.now_ms

    def subscribe(self, instrument: Instrument) -> None:
        """Subscribe to an instrument's quotes, after a search if its exchange is not known."""
        key, contract = instrument.key, self.contract(instrument)
        self._stop_searching(key)
        if not is_tradable(contract):
            self._send_queue.tell(NoQuote(key))  # The gateway's own valuation prices it.
        elif contract.exchange:
            self.ticker.subscribe(key, contract)
        else:
            request = self._search(_ContractSearch(instrument, True, contract))
            self._for_quotes[key], self._unquoted_ms[key] = request.id, self._clock.now_ms
            self._send_queue.queue(Lane.LOOK_UPS, request)

    def unsubscribe(self, key: str) -> None:
        self._stop_searching(key)
        self.ticker.drop(key)

    def abandon_searches(self) -> None:
        """Drop the open searches, whose answers may be short or false. The Queen will ask again."""
        self._searches.clear()
        self._for_quotes.clear()
        self._unquoted_ms.clear()

    def spoil(self) -> None:
        """Distrust every open search, since a row was lost and it may have been any one's."""
        for search in self._searches.values():
            search.is_whole = False

    def on_details(self, details: Details) -> None:
        if details.id in self._searches:
            self._searches[details.id].rows.append(details)

    def on_end(self, id: int) -> None:
        search = self._searches.get(id)
        if search is None or not search.is_whole:
            return
        del self._searches[id]
        asked = search.sought
        rows = [
            replace(row, contract=completed(row.contract, asked))
            for row in search.rows
            if not contradicts(row.contract, asked)
        ]
        rows = [
            row for row in rows if self._held.includes(row.contract)
        ] or rows  # That settles an ambiguity.
        if refusal := _objection(search, rows):
            self._refuse(search, refusal)
            return
        details = next((row for row in rows if row.contract.exchange == asked.exchange), rows[0])
        if search.is_for_quotes:
            self._stop_searching(search.instrument.key)
            self.ticker.subscribe(search.instrument.key, details.contract)
        elif details.rule_id is None or details.rule_id in self._rules:
            self._list(search.instrument, details)
        else:
            self._without_rule.setdefault(search.instrument, (details, self._clock.now_ms))
            self._send_queue.queue(Lane.LOOK_UPS, AskRule(details.rule_id))

    def on_rule(self, rule: MarketRule) -> None:
        self._rules[rule.rule_id] = rule.ticks
        self.list_waiting()

    def on_notice(self, notice: GatewayNotice) -> None:
        """Take an error that ends a search, or news of IB's contract server.

        A gateway that cannot reach IB's contract server calls every contract unknown.
        """
        if notice.code in (_FARM_BROKEN, _FARM_RESTORED):
            self._is_farm_broken = notice.code == _FARM_BROKEN
        elif notice.code in (_NO_SUCH_CONTRACT, _INVALID):
            search = self._searches.pop(notice.id, None)
            if search is None or (self._is_farm_broken and not search.is_for_quotes):
                return
            listed = self._held.where_listed(search.sought)
            if listed is None or search.is_for_quotes or search.instrument.exchange:
                self._refuse(search, str(notice))
            else:
                self._send_queue.queue(
                    Lane.LOOK_UPS, self._search(_ContractSearch(search.instrument, False, listed))
                )

    def list_waiting(self) -> None:
        """Answer the searches whose market rule has come, or which have waited long enough."""
        for instrument, (details, since_ms) in list(self._without_rule.items()):
            if details.rule_id in self._rules or self._clock.since(since_ms) >= RULE_PATIENCE_MS:
                del self._without_rule[instrument]
                self._list(instrument, details)
        for id, since_ms in list(self._describable.items()):
            if id not in self._searches or self._is_farm_broken:
                del self._describable[id]
            elif self._clock.since(since_ms) >= DETAILS_PATIENCE_MS:
                del self._describable[id]
                self._list_as_described(self._searches[id].instrument)
        for key, since_ms in list(self._unquoted_ms.items()):
            if self._clock.since(since_ms) >= QUOTES_PATIENCE_MS:
                del self._unquoted_ms[key]  # The search stays open, so that a late answer still counts.
                self._send_queue.tell(NoQuote(key))

    def _stop_searching(self, key: str) -> None:
        self._unquoted_ms.pop(key, None)
        self._searches.pop(self._for_quotes.pop(key, 0), None)

    def _list_as_described(self, instrument: Instrument) -> None:
        """Answer with our own description, for want of the gateway's.

        The search stays open and nothing is remembered, so that a late answer still counts.
        """
        contract = self.contract(instrument)
        self._send_queue.warnings.append(
            f"the gateway gave no details of {instrument.key}: ticks go unchecked"
        )
        listing = Listing(instrument, currency=contract.currency)
        self._send_queue.tell_after(self.ticker.open(contract), listing)

    def _search(self, search: _ContractSearch) -> AskDetails:
        if len(self._searches) >= MAX_SEARCHES:
            del self._searches[next(iter(self._searches))]
        # Without the multiplier, so that a wrong one is answered with the right one.
        request = AskDetails(self._send_queue.new_id(), replace(search.sought, multiplier=None))
        self._searches[request.id] = search
        return request

    def _refuse(self, search: _ContractSearch, refusal: str) -> None:
        if search.is_for_quotes:
            self._stop_searching(search.instrument.key)
            self._send_queue.tell(NoQuote(search.instrument.key))
        else:
            self._send_queue.tell(Listing(search.instrument, refusal))

    def _list(self, instrument: Instrument, details: Details) -> None:
        """Remember a contract, and tell its `Listing`.

        The Queen waits only briefly for a first quote, so the listing waits until one is on its way.
        """
        found = instrument_of(details.contract)
        ticks = self._rules.get(details.rule_id) or (
            ((ZERO, details.least_tick),) if details.least_tick else ()
        )
        needs_exchange = instrument.kind == Kind.FUTURE and not instrument.exchange
        exchange = printable(details.contract.exchange) if needs_exchange else ""
        terms = (found.multiplier, found.currency, ticks, found.expiry, exchange, found.trading_class)
        listing = Listing(instrument, "", *terms)
        if len(self._contracts) >= MAX_CONTRACTS:
            self._contracts.clear()
            self._listed.clear()
        for name in (instrument, as_listed(listing)):
            self._contracts[unqualified(name)] = details.contract
        if details.contract.id:
            self._listed[details.contract.id] = details.contract
        self._send_queue.tell_after(self.ticker.open(details.contract), listing)


def _objection(search: _ContractSearch, rows: list[Details]) -> str:
    contracts = list({row.contract.id or row.contract: row.contract for row in rows}.values())
    if not contracts and search.rows:
        other = instrument_of(search.rows[0].contract)
        return printable(f"the gateway answered with another contract, {other.key} in {other.currency}")
    if not contracts:
        return "IB has no such contract"
    if len(contracts) > 1:
        names = ", ".join(
            f"{each.local_symbol} in {each.currency} at {each.exchange}" for each in contracts[:3]
        )
        return f"it is ambiguous: IB has {len(contracts)} such contracts, among them {printable(names)}"
    if search.is_for_quotes:
        return ""
    multiplier = contracts[0].multiplier
    if multiplier is None and search.instrument.kind in _DERIVATIVES:
        return "neither the gateway nor the advice gives its multiplier"
    if multiplier is not None and multiplier % 1:
        return f"its multiplier, {plain(multiplier)}, is not a whole number"
    return ""
