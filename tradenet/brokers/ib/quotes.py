"""Quotes, put together from the gateway's ticks.

A market data line belongs to a contract. The Queen's keys are only names for it, so a line can be opened
before she has chosen one. Delayed data is switched on by the first refusal, and stays on: IB still sends live
data wherever the account has it.
"""

from dataclasses import dataclass, field
from decimal import Decimal

from tradenet.brokers.ib import error_codes
from tradenet.brokers.ib.contracts import Contract, instrument_of, unit_price
from tradenet.brokers.ib.replies import GatewayNotice, Liveness, Tick
from tradenet.brokers.ib.requests import AllowDelayed, AskTicks, StopTicks
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.core.trading.broker_messages import NoQuote, Quote, Source
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.timing import Clock

DELAY_MS = 15 * 60_000  # IB's usual. It does not say.
DELAYED_PATIENCE_MS = 2000

_BID, _ASK, _LAST, _CLOSE = 1, 2, 4, 9
_DELAYED_TYPES = {66: _BID, 67: _ASK, 68: _LAST, 75: _CLOSE}
_MAY_GO_ON = frozenset({10089, 10091})  # Refusals of live data, after which delayed ticks may still come.
_NOT_SUBSCRIBED = frozenset({354, 10168, 10186, *_MAY_GO_ON})
_REMARKS = frozenset({error_codes.PARTLY_SUBSCRIBED, *error_codes.WARNINGS})

_Name = tuple[Instrument, str]


@dataclass(slots=True, eq=False)
class _QuoteLine:
    """One market data line, its latest ticks, and the keys that it serves."""

    request: AskTicks
    allows_delayed: bool
    keys: dict[str, None] = field(default_factory=dict)
    live: dict[int, Tick] = field(default_factory=dict)
    delayed: dict[int, Tick] = field(default_factory=dict)
    close: Decimal | None = None
    is_delayed: bool = False  # The gateway has said so, whatever the types of the ticks.
    is_suspended: bool = False


class Ticker:
    """Keeps a market data line for each contract, and turns its ticks into quotes."""

    def __init__(self, send_queue: SendQueue, clock: Clock) -> None:
        self._send_queue, self._clock = send_queue, clock
        self._allows_delayed = False
        self._by_name: dict[_Name, _QuoteLine] = {}
        self._by_key: dict[str, _QuoteLine] = {}
        self._by_id: dict[int, _QuoteLine] = {}
        self._changed: dict[_QuoteLine, None] = {}
        # Refused, unless a tick comes. And since when.
        self._doubted: dict[_QuoteLine, tuple[GatewayNotice, int]] = {}

    def open(self, contract: Contract) -> AskTicks:
        """Open the contract's line if it has none. Return its request, which may have left long ago."""
        return self._line(contract).request

    def subscribe(self, key: str, contract: Contract) -> None:
        line = self._line(contract)
        if line.is_suspended:
            line = self._ask_again(line, stands=True)
        if self._by_key.get(key) is not line:
            self.drop(key)
        self._by_key[key], line.keys[key] = line, None
        if line.live or line.delayed or line.close is not None:
            self._changed[line] = None

    def drop(self, key: str) -> None:
        if (line := self._by_key.get(key)) is None:
            return
        del self._by_key[key], line.keys[key]
        if not line.keys:
            self._end(line, stands=True)

    def close(self, contract: Contract) -> Decimal | None:
        """Return the contract's closing price of the previous session, if it is known."""
        line = self._by_name.get(_name(contract))
        return None if line is None else line.close

    def renew(self, were_kept: bool) -> None:
        """Subscribe afresh after an outage. Even a line that was kept would not repeat its prices."""
        for line in list(self._by_id.values()):
            self._ask_again(line, stands=were_kept)

    def hear(self, reply: Tick | Liveness) -> None:
        if (line := self._by_id.get(reply.id)) is None:
            return
        if isinstance(reply, Liveness):
            self._set_delayed(line, not reply.is_live)
            return
        type = _DELAYED_TYPES.get(reply.type, reply.type)
        if type == _CLOSE:
            line.close = _price(reply, line.request.contract)
        elif type in (_BID, _ASK, _LAST):
            (line.delayed if line.is_delayed or type != reply.type else line.live)[type] = reply
        else:
            return
        line.is_suspended = False
        self._doubted.pop(line, None)
        self._changed[line] = None

    def on_notice(self, notice: GatewayNotice) -> None:
        line, code = self._by_id.get(notice.id), notice.code
        if line is None or code in _REMARKS:
            return
        if code == error_codes.DELAYED:
            self._set_delayed(line, True)
        elif code in _NOT_SUBSCRIBED and not line.allows_delayed:
            self._allow_delayed()
            self._send_queue.hurry(self._ask_again(line, stands=code in _MAY_GO_ON).request)
        elif code in _MAY_GO_ON:
            self._doubted.setdefault(line, (notice, self._clock.now_ms))
        elif code == error_codes.COMPETING_SESSION:
            line.live, line.delayed, line.is_suspended = {}, {}, True
            self._tell_refusal(line, notice)
        else:
            self._tell_refusal(line, notice)
            self._end(line, stands=False)

    def publish(self) -> None:
        for line, (notice, since_ms) in list(self._doubted.items()):
            if self._clock.since(since_ms) >= DELAYED_PATIENCE_MS:
                self._tell_refusal(line, notice)
                self._end(line, stands=True)
        changed, self._changed = self._changed, {}
        for line in changed:
            for key in line.keys:
                self._send_queue.tell(_quote(key, line))

    def _line(self, contract: Contract) -> _QuoteLine:
        name = _name(contract)
        if name not in self._by_name:
            line = _QuoteLine(AskTicks(self._send_queue.new_id(), contract), self._allows_delayed)
            self._by_name[name] = self._by_id[line.request.id] = line
            self._send_queue.queue(Lane.BACKGROUND, line.request)
        return self._by_name[name]

    def _end(self, line: _QuoteLine, stands: bool) -> None:
        del self._by_name[_name(line.request.contract)], self._by_id[line.request.id]
        for key in line.keys:
            del self._by_key[key]
        self._changed.pop(line, None)
        self._doubted.pop(line, None)
        if not self._send_queue.withdraw(line.request) and stands:
            self._send_queue.queue(Lane.BACKGROUND, StopTicks(line.request.id))

    def _ask_again(self, old: _QuoteLine, stands: bool) -> _QuoteLine:
        self._end(old, stands)
        line = self._line(old.request.contract)
        line.keys = old.keys
        self._by_key |= dict.fromkeys(line.keys, line)
        return line

    def _allow_delayed(self) -> None:
        if not self._allows_delayed:
            self._allows_delayed = True
            self._send_queue.queue(Lane.LOOK_UPS, AllowDelayed())

    def _set_delayed(self, line: _QuoteLine, is_delayed: bool) -> None:
        line.is_delayed = is_delayed
        if is_delayed and line.live:
            line.live = {}
            self._changed[line] = None

    def _tell_refusal(self, line: _QuoteLine, notice: GatewayNotice) -> None:
        self._changed.pop(line, None)
        self._send_queue.warnings.append(
            f"no quotes for {instrument_of(line.request.contract).key}: {notice}"
        )
        for key in line.keys:
            self._send_queue.tell(NoQuote(key))


def _name(contract: Contract) -> _Name:
    """Return the key of a contract's line.

    Without a currency, only the exchange says which listing is meant.
    """
    return instrument_of(contract), "" if contract.currency else contract.exchange


def _quote(key: str, line: _QuoteLine) -> Quote:
    live, delayed = (_touch(ticks, line.request.contract) for ticks in (line.live, line.delayed))
    if live == (None, None, None) and (line.delayed or line.is_delayed):
        return Quote(key, *delayed, DELAY_MS, Source.DELAYED, line.close)
    return Quote(key, *live, close=line.close)


def _touch(
    ticks: dict[int, Tick], contract: Contract
) -> tuple[Decimal | None, Decimal | None, Decimal | None]:
    """Return the bid, the ask and the last price.

    An option that is on offer has a bid of zero even without a size: nobody wants it.
    """
    bid, ask, last = (
        _price(ticks[type], contract) if type in ticks else None for type in (_BID, _ASK, _LAST)
    )
    if ask and contract.right and _BID in ticks and ticks[_BID].price == 0:
        bid = ticks[_BID].price
    return bid, ask, last


def _price(tick: Tick, contract: Contract) -> Decimal | None:
    """Return a tick's price, or None. For no price IB says -1, or 0 without a size."""
    if tick.price is None or tick.price < 0 or (tick.price == 0 and (tick.size or 0) <= 0):
        return None
    return unit_price(contract, tick.price)
