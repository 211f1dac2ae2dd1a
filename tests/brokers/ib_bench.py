"""A session with no socket and no thread, whose gateway and clock are the test."""

from decimal import Decimal

from tests.brokers.rig import place
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.codec import Codec
from tradenet.brokers.ib.contracts import Contract
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.brokers.ib.session import GatewaySession
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.broker_messages import OrderReport
from tradenet.core.trading.timing import Clock

ACCOUNT, CLIENT_ID, PERM_ID = "DU1234567", 100, 555
SHARE = Contract("AAPL", "STK", "USD", "SMART", id=265598)
TERMS = r.OrderTerms(Decimal(100), Decimal(1), tif=TimeInForce.DAY)
STEP_MS = 50


def frame(*fields):
    payload = "".join(f"{field}\0" for field in fields).encode()
    return len(payload).to_bytes(4) + payload


def codec(version=178):
    codec = Codec(CLIENT_ID)
    codec.decode(frame(version, "20260101 00:00:00 UTC"))
    codec.take_output()
    return codec


def decoded(version, rows):
    decoder = codec(version)
    return [
        reply for byte in b"".join(frame(*row) for row in rows) for reply in decoder.decode(bytes([byte]))
    ]


def open_order(order_id, status, ref="N1", perm_id=PERM_ID, client_id=CLIENT_ID, account=ACCOUNT):
    return r.OpenOrder(account, ref, perm_id, SHARE, Side.BUY, TERMS, status, client_id, order_id)


def status(order_id, name, filled=0, price=0, perm_id=PERM_ID):
    return r.OrderStatus(CLIENT_ID, order_id, perm_id, name, Decimal(filled), Decimal(price))


def completed(name, filled=0, outcome="", ref="N1", perm_id=PERM_ID):
    return r.CompletedOrder(
        ACCOUNT, ref, perm_id, SHARE, Side.BUY, r.OrderTerms(Decimal(100)), name, Decimal(filled), outcome
    )


def fill(id, quantity, price, filled=None, is_live=True, ref="N1", perm_id=PERM_ID, contract=SHARE):
    numbers = map(Decimal, (quantity, price, filled or quantity, price))
    return r.ExecutionDetails(is_live, ACCOUNT, ref, perm_id, contract, Side.BUY, id, *numbers)


class Bench:
    """The gateway answers each read with `open`, `completed` and `executions`, if `answers` is set."""

    def __init__(
        self, open=(), completed=(), executions=(), ids=None, next_id=1, account=ACCOUNT, url="", ignored=()
    ):
        self.open, self.completed, self.executions = list(open), list(completed), list(executions)
        self.answers = True
        self.ignored = ignored  # Kinds of request that get no answer even so.
        self.clock = Clock(0)
        self.sent, self.events = [], []  # Requests with their times, and events that are not yet taken.
        url = parse_broker_url(f"ib://gateway:4002?client_id={CLIENT_ID}{url}").gateway
        self.session = GatewaySession(url, ids or OrderIds(), self.clock)
        self.hear(r.ManagedAccounts((account,)), r.NextId(next_id))
        self.at_logon = self.take()

    def hear(self, *replies):
        self.session.hear(replies)
        self._flush()

    def send(self, *commands):
        self.session.command(commands)
        self._flush()

    def wait(self, duration_ms):
        for _ in range(duration_ms // STEP_MS):
            self.clock.now_ms += STEP_MS
            self.hear()

    def wait_for(self, kind, most_ms):
        deadline_ms = self.clock.now_ms + most_ms
        while not any(isinstance(event, kind) for event in self.events):
            assert self.clock.now_ms < deadline_ms, f"no {kind.__name__} within {most_ms} ms"
            self.wait(STEP_MS)

    def place(self, number="N1", acknowledged=False):
        """Returns the order id."""
        self.send(place(number, limit="1"))
        order_id = self.requests(q.PlaceOrder)[-1].order_id
        if acknowledged:
            self.open = [open_order(order_id, "Submitted", number), status(order_id, "Submitted")]
            self.hear(*self.open)
            self.take()
        return order_id

    def requests(self, kind):
        return [request for _, request in self.sent if isinstance(request, kind)]

    def take(self):
        events, self.events = self.events, []
        return events

    def reports(self):
        return [event.report for event in self.take() if isinstance(event, OrderReport)]

    def _flush(self):
        send_queue = self.session.send_queue
        requests = send_queue.take_requests()
        self.events += send_queue.events
        send_queue.events = []
        self.sent += [(self.clock.now_ms, request) for request in requests]
        for request in requests:
            if self.answers and not isinstance(request, self.ignored) and (answer := self._answer(request)):
                self.hear(*answer)

    def _answer(self, request):
        match request:
            case q.AskOpenOrders() | q.AskOwnOpenOrders():
                return [*self.open, r.ListEnd(r.Topic.OPEN_ORDERS)]
            case q.AskCompletedOrders():
                return [*self.completed, r.ListEnd(r.Topic.COMPLETED_ORDERS)]
            case q.AskExecutions():
                return [*self.executions, r.ListEnd(r.Topic.EXECUTIONS, request.id)]
            case q.AskTime():
                return [r.Time(0)]
        return None
