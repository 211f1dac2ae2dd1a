"""The price at which the Queen values each instrument, and the rate for each currency.

A mark is the first that exists of: a live or a provider's quote, the broker's own valuation, a delayed quote,
the last journalled mark or fill, the previous close, and a price in the limits file.
"""

from collections.abc import Callable
from decimal import Decimal

from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.broker_messages import Source
from tradenet.core.trading.desk.quotes import Quotes, price_of
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.position import Position, Ratio
from tradenet.core.trading.state.records import Mark
from tradenet.core.trading.timing import DAY_MS, Clock

OUTDATED_MS = 20 * 60_000  # A provider's quote gives way to a lesser price that is so much newer.
# While a loss limit is reached, a holding's first valuation is taken to be so old, as IB's may be.
FIRST_VALUATION_AGE_MS = 180_000
TOO_OLD_MS = 4 * DAY_MS  # A journalled mark that is older values no order.
ONE = Decimal(1)

_FIRST_IN_A_PAIR = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")  # The market's convention.


class Marks:
    """Chooses each instrument's mark and each currency's rate from the sources that there are."""

    def __init__(self, ledger: Ledger, quotes: Quotes, clock: Clock) -> None:
        self._state, self._account, self._quotes, self._clock = ledger.state, ledger.account, quotes, clock
        self._valuations: dict[str, Mark] = {}
        self._lost: dict[str, Mark] = {}  # The last price from each lost feed, until it is journalled.
        self._rates: dict[str, Decimal] = {}  # The broker's.
        # The splits since which a live price in the new shares has come.
        self._in_new_shares: set[tuple[str, Ratio]] = set()
        self.on_change: Callable[[str], None] = lambda key: None
        quotes.before_loss = self._keep

    def disconnect(self) -> None:
        """Drop the broker's valuations and rates.

        Each position's last price is kept until it is journalled.
        """
        for key in list(self._valuations):
            self._keep(key)
            del self._valuations[key]
            self.on_change(key)
        self._rates = {}

    def hear_valuation(self, key: str, price: Decimal) -> None:
        """Store the broker's valuation of a holding. A price that is only repeated is no fresher for that."""
        if key not in self._valuations or self._valuations[key].price != price:
            is_doubted = key not in self._valuations and self._state.loss_reached
            at_ms = self._clock.wall_ms - (FIRST_VALUATION_AGE_MS if is_doubted else 0)
            self._valuations[key] = Mark(key, price, Source.BROKER, at_ms)
            self.on_change(key)

    def hear_rates(self, values: dict[str, Decimal]) -> None:
        self._rates = {currency: value for currency, value in values.items() if value > 0}

    def forget_closes(self) -> None:
        """Drop the previous closes. Call it at the turn of the day, which makes them a day too old."""
        for key in self._quotes.closes:
            self.on_change(key)
        self._quotes.closes.clear()

    def journalled(self, key: str) -> None:
        """Note that an instrument's mark is in the journal, so a price from a lost feed need not be kept."""
        self._lost.pop(key, None)

    def price(self, instrument: Instrument) -> Decimal | None:
        """Return the price of an instrument's mark, or None if it has none."""
        mark = self.of(instrument)
        return None if mark is None else mark.price

    def known_price(self, instrument: Instrument) -> Decimal | None:
        """Return a price that a trade may be booked at: the mark, unless it is a previous close or fixed."""
        mark = self.heard(instrument.key) or self._kept(instrument.key)
        return None if mark is None else mark.price

    def of(self, instrument: Instrument) -> Mark | None:
        """Return an instrument's mark, from the best source that has one."""
        key = instrument.key
        return self.heard(key) or self._kept(key) or self._previous_close(key) or self._fixed(instrument)

    def heard(self, key: str) -> Mark | None:
        """Return the best price from this connection, or None if there is none or the journal's is better."""
        quoted, position = self._quoted(key), self._account.positions.get(key)
        if quoted is None or quoted.source != Source.LIVE:
            candidates = _ranked(quoted, self._valuations.get(key))
            quoted = next((each for each in candidates if not self._is_outdated(each, position)), None)
        return quoted if quoted is None or position is None else self._rescaled(quoted, position)

    def to_journal(self, key: str) -> Mark | None:
        """Return the latest price that has been heard, even from a feed that has since been lost."""
        return self.heard(key) or self._lost.get(key)

    def close(self, key: str) -> Decimal | None:
        """Return the previous session's closing price, in the new shares if there has been a split."""
        close, split = self._quotes.closes.get(key), self._account.position(key).split
        return split.rescaled(close) if close and split else close

    def is_from_before_split(self, key: str, price: Decimal) -> bool:
        """Whether a price is left over from before a split.

        A feed may go on showing the old shares' price until the market opens.
        """
        position = self._account.positions.get(key)
        if position is None or position.split is None or (key, position.split) in self._in_new_shares:
            return False
        return position.split.is_left_over(price)

    def is_awaited(self, key: str) -> bool:
        """Whether an instrument's first quote may still be on its way."""
        return self._quotes.is_awaited(key)

    def are_awaited(self) -> bool:
        """Whether the first price of something that the account holds may still be on its way."""
        keys = self._quotes.awaited()
        if not keys:
            return False
        account = self._account
        for key in keys:
            is_needed = account.position(key).quantity or any(account.pending(key, s).unpriced for s in Side)
            if is_needed and key not in self._valuations:
                return True
        pairs = {self.pair_for(currency).key for currency in self.unquoted_currencies()}
        return not pairs.isdisjoint(keys)

    def unit_value(self, advice: Advice) -> Decimal | None:
        """Return the highest price at which an order is likely to trade, or None if nothing shows that.

        Only a purchase's limit and a sale's stop cap it. The others are floors, and say nothing alone.
        """
        is_buy = advice.side == Side.BUY
        if is_buy and advice.limit is not None:
            return advice.limit
        market = self.touch(advice.instrument, advice.side)
        if not market and (is_buy or advice.stop is None):
            return None
        return max(filter(None, (advice.limit, advice.stop, market)))

    def touch(self, instrument: Instrument, side: Side) -> Decimal | None:
        """Return the price that an order would trade at: the ask for a purchase, and the bid for a sale.

        Without such a quote it is the mark, unless that is days old.
        """
        mark, heard = self.of(instrument), self._quotes.heard(instrument.key)
        if mark is not None and mark.source in (Source.JOURNAL, Source.FILL) and self._is_too_old(mark):
            mark = self._previous_close(instrument.key) or self._fixed(instrument)
        if mark is None or heard is None or heard[0].source != mark.source:
            return None if mark is None else mark.price
        return (heard[0].ask if side == Side.BUY else heard[0].bid) or mark.price

    def rate(self, currency: str) -> Decimal | None:
        """Return what one unit of a currency is worth in the limits' currency, or None if nothing says."""
        limits = self._state.limits
        if currency in ("", limits.currency):
            return ONE
        journalled = self._state.rates.get(currency + limits.currency)
        return self.heard_rate(currency) or journalled or limits.prices.get(currency) or None

    def heard_rate(self, currency: str) -> Decimal | None:
        """Return a currency's rate from this connection: the broker's own, or else its quote for the pair."""
        own = self._state.limits.currency
        if currency in self._rates and own in self._rates:
            return self._rates[currency] / self._rates[own]
        pair = self.pair_for(currency)
        mark = self._quoted(pair.key)
        if mark is None or not mark.price:
            return None
        return mark.price if pair.symbol.startswith(currency) else ONE / mark.price

    def currencies(self) -> set[str]:
        """Return the foreign currencies of the account's positions, and of today's results and fees."""
        held = {position.instrument.currency for position in self._account.positions.values()}
        if self._state.previous_day == self._state.day:
            held |= {each.currency for each in self._state.previous_results}
        return (held | self._state.commissions.keys()) - {"", self._state.limits.currency}

    def unquoted_currencies(self) -> list[str]:
        """Return the account's foreign currencies for which this connection has given no rate."""
        return sorted(currency for currency in self.currencies() if self.heard_rate(currency) is None)

    def pair_for(self, currency: str) -> Instrument:
        """Return the pair of this currency and the limits', in the order in which the market quotes it."""
        first, second = sorted((currency, self._state.limits.currency), key=_rank_in_a_pair)
        return Instrument(first + second, Kind.FX)

    def _quoted(self, key: str) -> Mark | None:
        if (heard := self._quotes.heard(key)) is None or (price := price_of(heard[0])) is None:
            return None
        return Mark(key, price, heard[0].source, heard[1])

    def _is_outdated(self, mark: Mark, position: Position | None) -> bool:
        """Whether a price that was heard must give way to a newer quote that was journalled or kept.

        The broker's valuation always does, and a provider's quote if it is `OUTDATED_MS` older. A delayed
        quote stands, unless a loss limit is reached: then every older price gives way.
        """
        kept = None if position is None else self._kept(mark.key)
        if kept is None or kept.source == Source.FILL or not mark.at_ms < kept.at_ms <= self._clock.wall_ms:
            return False
        if self._state.loss_reached or mark.source == Source.BROKER:
            return True
        return mark.source == Source.PROVIDER and kept.at_ms - mark.at_ms > OUTDATED_MS

    def _kept(self, key: str) -> Mark | None:
        """Return a position's last price from a lost feed, or else its last journalled mark or fill."""
        position = self._account.positions.get(key)
        if position is None:
            return None
        if (lost := self._lost.get(key)) is not None and lost.at_ms >= position.price_ms:
            return Mark(key, self._rescaled(lost, position).price, Source.JOURNAL, lost.at_ms)
        if position.last_price is None:
            return None
        source = Source.FILL if position.price_source == Source.FILL else Source.JOURNAL
        return Mark(key, position.last_price, source, position.price_ms)

    def _is_too_old(self, mark: Mark) -> bool:
        """Whether a journalled mark is too old to value an order."""
        day = self._account.position(mark.key).price_day
        return self._clock.wall_ms - mark.at_ms > TOO_OLD_MS and (day is None or day < self._state.day - 1)

    def _fixed(self, instrument: Instrument) -> Mark | None:
        """Return the price that the limits' `[prices]` table gives, if any."""
        prices, key = self._state.limits.prices, instrument.key
        fixed = prices.get(key.upper(), prices.get(instrument.name.upper())) if prices else None
        return None if fixed is None else Mark(key, fixed, Source.FIXED, 0)

    def _previous_close(self, key: str) -> Mark | None:
        close = self.close(key)
        return None if close is None else Mark(key, close, Source.DELAYED, 0)

    def _rescaled(self, mark: Mark, position: Position) -> Mark:
        """Return a mark in the new shares if it is left over from before a split.

        Once a live price in the new shares has come, no later one is taken to be left over.
        """
        if position.split is None:
            return mark
        if self.is_from_before_split(mark.key, mark.price):
            return Mark(mark.key, position.split.price(mark.price), mark.source, mark.at_ms)
        if mark.source == Source.LIVE:
            self._in_new_shares.add((mark.key, position.split))
        return mark

    def _keep(self, key: str) -> None:
        """Keep a position's price, whose feed is about to be lost, until it is journalled."""
        if key in self._account.positions and (mark := self.heard(key)) is not None:
            self._lost[key] = mark


def _ranked(quoted: Mark | None, valued: Mark | None) -> list[Mark]:
    """Order a provider's or a delayed quote and the broker's valuation, the better first."""
    if quoted is None or valued is None:
        return list(filter(None, (quoted, valued)))
    lead_ms = OUTDATED_MS if quoted.source == Source.PROVIDER else 0
    return [quoted, valued] if quoted.at_ms + lead_ms > valued.at_ms else [valued, quoted]


def _rank_in_a_pair(currency: str) -> tuple[int, bool, str]:
    rank = _FIRST_IN_A_PAIR.index(currency) if currency in _FIRST_IN_A_PAIR else len(_FIRST_IN_A_PAIR)
    return rank, currency == "JPY", currency
