"""Encodes the adapter's requests, and decodes the gateway's replies. There is no socket here."""

import ib_async

from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.callbacks import Callbacks, read_holding, read_prices
from tradenet.brokers.ib.framing import Framing, digits, library_contract
from tradenet.brokers.ib.replies import Reply, ServerVersion, Topic, UndecodedMessage

_EXECUTION, _EXECUTION_TIME = 11, 15
_VALUATION, _POSITION = 7, 61
_DELAYED_DATA = 3
_TOPICS = {
    **dict.fromkeys((3, 4, 5, 53), Topic.OPEN_ORDERS),
    **dict.fromkeys((101, 102), Topic.COMPLETED_ORDERS),
    **dict.fromkeys((_EXECUTION, 55), Topic.EXECUTIONS),
    **dict.fromkeys((_POSITION, 62), Topic.POSITIONS),
    **dict.fromkeys((10, 52), Topic.DETAILS),
    **dict.fromkeys((1, 2, 12, 13, 58), Topic.PRICES),
    **dict.fromkeys((6, _VALUATION, 9, 15, 49, 54, 59, 93), Topic.OTHER),
}
_ORDER_TYPES = {(False, False): "MKT", (True, False): "LMT", (False, True): "STP", (True, True): "STP LMT"}


class Codec(Framing[q.Request, Reply]):
    """The `Framing` of a connection that trades."""

    def __init__(self, client_id: int) -> None:
        self._callbacks = Callbacks()
        super().__init__(client_id, self._callbacks)

    def encode(self, request: q.Request) -> None:
        client = self._client
        match request:
            case q.PlaceOrder():
                client.placeOrder(request.order_id, library_contract(request.contract), _order(request))
            case q.CancelById():
                client.cancelOrder(request.order_id)
            case q.AskOpenOrders():
                client.reqAllOpenOrders()
            case q.AskOwnOpenOrders():
                client.reqOpenOrders()
            case q.AskCompletedOrders():
                client.reqCompletedOrders(False)
            case q.AskExecutions():
                client.reqExecutions(request.id, ib_async.ExecutionFilter(acctCode=request.account))
            case q.AskDetails():
                client.reqContractDetails(request.id, library_contract(request.contract))
            case q.AskRule():
                client.reqMarketRule(request.rule_id)
            case q.AskTicks() | q.StopTicks() | q.AskDepth() | q.StopDepth():
                self._encode_subscription(request)
            case q.AllowDelayed():
                client.reqMarketDataType(_DELAYED_DATA)
            case q.AskPositions():
                client.reqPositions()
            case q.AskAccountUpdates():
                client.reqAccountUpdates(True, request.account)
            case q.AskTime():
                client.reqCurrentTime()

    def _take_replies(self) -> list[Reply]:
        replies, self._callbacks.replies = self._callbacks.replies, []
        return replies

    def _shake_hands(self, fields: list[str]) -> None:
        super()._shake_hands(fields)
        self._callbacks.replies.append(ServerVersion(self._client.version))

    def _interpret(self, fields: list[str]) -> None:
        kind = 0
        try:
            kind = int(fields[0])
            if kind == _EXECUTION:
                fields[_EXECUTION_TIME] = (
                    "0"  # Unused, and a zone that the library lacks would cost the fill.
                )
            if _TOPICS.get(kind) is Topic.PRICES:
                self._callbacks.replies.append(read_prices(fields))
            elif kind in (_POSITION, _VALUATION):
                self._callbacks.replies.append(read_holding(fields))
            elif kind in _TOPICS:
                self._decoder.handlers[kind](fields)
        except Exception as error:  # The library's decoder fails in many ways. Each is reported.
            why = f"message {kind} of version {self._client.version}: {type(error).__name__}"
            self._callbacks.replies.append(UndecodedMessage(_TOPICS.get(kind, Topic.OPEN_ORDERS), why))


def _order(request: q.PlaceOrder) -> ib_async.Order:
    place = request.place
    return ib_async.Order(
        action=place.side.upper(),
        totalQuantity=digits(place.quantity),
        orderType=_ORDER_TYPES[place.limit is not None, place.stop is not None],
        lmtPrice=digits(place.limit),
        auxPrice=digits(place.stop),
        tif=place.tif.upper(),
        account=request.account,
        orderRef=place.number,
        openClose="",
    )
