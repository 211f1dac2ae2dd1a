"""The bodies of the messages that we send."""

from tradenet.brokers.fix.depth_entries import BID, OFFER, TRADE
from tradenet.brokers.fix.depth_feed import DepthRequest
from tradenet.brokers.fix.field_readers import is_digest
from tradenet.brokers.fix.quotes import QuoteRequest
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Value, Version
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.broker_messages import Cancel, Place, Query
from tradenet.core.trading.instrument import Instrument, Kind, Right

Body = list[tuple[str, Value]]

_SIDES = {Side.BUY: "1", Side.SELL: "2"}
_TIMES_IN_FORCE = {TimeInForce.DAY: "0", TimeInForce.GTC: "1", TimeInForce.IOC: "3", TimeInForce.FOK: "4"}
_ORDER_TYPES = {  # By whether there is a limit, and a stop.
    (False, False): "1",
    (True, False): "2",
    (False, True): "3",
    (True, True): "4",
}
_SECURITY_TYPES = {Kind.FX: "FOR", Kind.FUTURE: "FUT", Kind.OPTION: "OPT"}
_RIGHTS = {None: None, Right.PUT: "0", Right.CALL: "1"}
_AUTOMATED = "1"
_ALL_ORDERS = "7"
_SNAPSHOT_AND_UPDATES, _NO_MORE_UPDATES = "1", "2"
_FULL_REFRESH, _INCREMENTAL = "0", "1"
_POSITIONS, _CUSTOMER_ACCOUNT = "0", "1"


class Requests:
    """Builds message bodies for one FIX version and account."""

    def __init__(self, version: Version, account: str) -> None:
        self._version = version
        self._account = (tags.ACCOUNT, account or None)

    def new_order(self, place: Place, time: str) -> Body:
        exchange = place.instrument.exchange
        return [
            (tags.CL_ORD_ID, place.number),
            self._account,
            (tags.HANDL_INST, _AUTOMATED),
            (tags.EX_DESTINATION, None if exchange.partition("/")[0] in ("", "SMART") else exchange),
            *self._instrument(place.instrument),
            (tags.SIDE, _SIDES[place.side]),
            (tags.TRANSACT_TIME, time),
            (tags.ORDER_QTY, place.quantity),
            (tags.ORD_TYPE, _ORDER_TYPES[place.limit is not None, place.stop is not None]),
            (tags.PRICE, place.limit),
            (tags.STOP_PX, place.stop),
            (tags.CURRENCY, place.instrument.currency or None),
            (tags.TIME_IN_FORCE, _TIMES_IN_FORCE[place.tif]),
        ]

    def cancel(self, cancel: Cancel, time: str) -> Body:
        return [
            (tags.ORIG_CL_ORD_ID, cancel.number),
            _order_id(cancel.broker_id),
            (tags.CL_ORD_ID, cancel.request_number),
            self._account,
            *self._instrument(cancel.instrument),
            (tags.SIDE, _SIDES[cancel.side]),
            (tags.TRANSACT_TIME, time),
            (tags.ORDER_QTY, cancel.quantity),
        ]

    def status(self, query: Query) -> Body:
        return [
            _order_id(query.broker_id),
            (tags.CL_ORD_ID, query.number),
            self._account,
            *self._instrument(query.instrument),
            (tags.SIDE, _SIDES[query.side]),
        ]

    def mass_status(self, request_id: str) -> Body:
        return [
            (tags.MASS_STATUS_REQ_ID, request_id),
            (tags.MASS_STATUS_REQ_TYPE, _ALL_ORDERS),
            self._account,
        ]

    def _market_data(
        self,
        request_id: str,
        instrument: Instrument,
        *,
        trades: bool = False,
        on: bool = True,
        depth: int = 1,
        increments: bool = False,
        exchange: str = "",
        currency: str = "",
    ) -> Body:
        entry_types = (BID, OFFER, TRADE) if trades else (BID, OFFER)
        return [
            (tags.MD_REQ_ID, request_id),
            (tags.SUBSCRIPTION_REQUEST_TYPE, _SNAPSHOT_AND_UPDATES if on else _NO_MORE_UPDATES),
            (tags.MARKET_DEPTH, depth),
            (tags.MD_UPDATE_TYPE, _INCREMENTAL if increments else _FULL_REFRESH),
            (tags.NO_MD_ENTRY_TYPES, len(entry_types)),
            *((tags.MD_ENTRY_TYPE, entry_type) for entry_type in entry_types),
            (tags.NO_RELATED_SYM, 1),
            *self._instrument(instrument),
            (tags.SECURITY_EXCHANGE, exchange or None),
            (tags.CURRENCY, currency or None),
        ]

    def quotes(self, request_id: str, request: QuoteRequest, *, on: bool, trades: bool = False) -> Body:
        exchange, currency = request.exchange, request.currency
        return self._market_data(
            request_id, request.instrument, trades=trades, on=on, exchange=exchange, currency=currency
        )

    def depth(self, request_id: str, ask: DepthRequest, *, on: bool) -> Body:
        return self._market_data(
            request_id,
            ask.command.instrument,
            trades=ask.trades,
            on=on,
            depth=ask.depth,
            increments=ask.increments,
            exchange=ask.exchange,
            currency="" if ask.exchange or ask.is_fx else ask.currency,
        )

    def positions(self, request_id: str, time: str) -> Body:
        return [
            (tags.POS_REQ_ID, request_id),
            (tags.POS_REQ_TYPE, _POSITIONS),
            self._account,
            (tags.ACCOUNT_TYPE, _CUSTOMER_ACCOUNT),
            (tags.CLEARING_BUSINESS_DATE, time[:8]),
            (tags.TRANSACT_TIME, time),
        ]

    def _instrument(self, instrument: Instrument) -> Body:
        """Return an instrument's fields in the dictionary's order, which matters in a repeating group."""
        if instrument.kind is Kind.STOCK:
            return [(tags.SYMBOL, instrument.symbol)]
        month, day = instrument.expiry[:6], instrument.expiry[6:]
        is_old = self._version is Version.FIX42
        return [
            (tags.SYMBOL, instrument.symbol),
            (tags.SECURITY_TYPE, _SECURITY_TYPES[instrument.kind]),
            (tags.MATURITY_MONTH_YEAR, month or None),
            (tags.MATURITY_DAY, day if day and is_old else None),
            (tags.MATURITY_DATE, instrument.expiry if day and not is_old else None),
            (tags.PUT_OR_CALL, _RIGHTS[instrument.right]),
            (tags.STRIKE_PRICE, instrument.strike),
        ]


def _order_id(broker_id: str) -> tuple[str, Value]:
    return (tags.ORDER_ID, broker_id if broker_id and not is_digest(broker_id) else None)
