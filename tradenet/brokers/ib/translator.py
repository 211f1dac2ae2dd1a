"""Hands each command and each reply to the part that it concerns, once the account is known."""

from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib.balances import Balances
from tradenet.brokers.ib.contract_lookup import ContractLookup
from tradenet.brokers.ib.depth_subscriptions import IbDepthSubscriptions
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.brokers.ib.order_queries import OrderQueries
from tradenet.brokers.ib.order_tracker import OrderTracker
from tradenet.brokers.ib.portfolio import Portfolio
from tradenet.brokers.ib.quotes import Ticker
from tradenet.brokers.ib.send_queue import SendQueue
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.timing import Clock

_ORDER_TOPICS = (r.Topic.OPEN_ORDERS, r.Topic.COMPLETED_ORDERS, r.Topic.EXECUTIONS)


class IbTranslator:
    """Owns the parts of a session that has logged on: orders, quotes, books, contracts and positions."""

    def __init__(
        self, account: str, client_id: int, ids: OrderIds, send_queue: SendQueue, clock: Clock
    ) -> None:
        self._send_queue = send_queue
        self.tracker = OrderTracker(account, client_id, ids, send_queue, clock)
        self.reads = OrderQueries(account, self.tracker, send_queue, clock)
        self.ticker = Ticker(send_queue, clock)
        self._depths = IbDepthSubscriptions(send_queue, clock)
        self._lookup = ContractLookup(self.ticker, send_queue, clock)
        self._portfolio = Portfolio(account, self._lookup, self.reads, send_queue, clock)
        self._balances = Balances(account, send_queue)
        self.reads.survey()

    def command(self, command: b.Command) -> None:
        match command:
            case b.Place():
                self.tracker.place(command, self._lookup.contract(command.instrument))
            case b.Cancel():
                self.tracker.cancel(command)
            case b.Query():
                self.reads.ask(command)
            case b.MassStatusRequest():
                self.reads.survey()
                self._balances.repeat()
                self._portfolio.repeat_prices()
            case b.LookUp():
                self._lookup.look_up(command.instrument)
            case b.Subscribe():
                self._lookup.subscribe(command.instrument)
            case b.Unsubscribe():
                self._lookup.unsubscribe(command.instrument.key)
            case b.SubscribeDepth(instrument, venue):
                self._depths.subscribe(instrument.key, venue, self._lookup.contract(instrument))
            case b.UnsubscribeDepth(instrument, venue):
                self._depths.drop(instrument.key, venue)
            case b.AskHoldings():
                self._portfolio.ask()

    def hear(self, reply: r.Reply) -> None:
        match reply:
            case r.Tick() | r.Liveness():
                self.ticker.hear(reply)
                self._depths.hear(reply)
            case r.DepthRow() | r.SizeTick():
                self._depths.hear(reply)
            case r.OpenOrder() | r.CompletedOrder() | r.OrderStatus() | r.ExecutionDetails() | r.Fee():
                self._hear_of_order(reply)
            case r.ListEnd():
                self._on_end(reply)
            case r.Details():
                self._lookup.on_details(reply)
            case r.MarketRule():
                self._lookup.on_rule(reply)
            case r.PositionRow():
                self._portfolio.on_position(reply)
            case r.PortfolioRow():
                self._portfolio.on_valuation(reply)
            case r.Balance() | r.Rate():
                self._balances.hear(reply)
            case r.UndecodedMessage():
                self._on_undecoded(reply)

    def on_notice(self, notice: r.GatewayNotice) -> None:
        if self.reads.awaits_executions(notice.id):
            self.go_without_executions(str(notice))
        self.tracker.on_notice(notice)
        self._lookup.on_notice(notice)
        self.ticker.on_notice(notice)
        self._depths.hear(notice)

    def interrupt(self) -> None:
        """Drop whatever is under way, since the gateway is cut off from IB."""
        self.reads.interrupt()
        self._lookup.abandon_searches()
        self._depths.drop_all()
        self._portfolio.interrupt()

    def work(self) -> None:
        """Let each part do what is due, and tell what has changed."""
        self.reads.work()
        self._lookup.list_waiting()
        self.ticker.publish()
        self._depths.publish()
        self._balances.publish()
        self._portfolio.work()

    def go_without_executions(self, why: str) -> None:
        self.reads.go_without_executions(why)
        self._finish_read()

    def _hear_of_order(
        self, reply: r.OpenOrder | r.CompletedOrder | r.OrderStatus | r.ExecutionDetails | r.Fee
    ) -> None:
        match reply:
            case r.OpenOrder():
                self.reads.note_progress(r.Topic.OPEN_ORDERS)
                self.tracker.on_open_order(reply)
            case r.CompletedOrder():
                self.reads.note_progress(r.Topic.COMPLETED_ORDERS)
                self.tracker.on_completed_order(reply)
            case r.OrderStatus():
                self.tracker.on_status(reply)
            case r.ExecutionDetails():
                if not reply.is_live:
                    self.reads.note_progress(r.Topic.EXECUTIONS)
                if self.tracker.on_fill(reply):
                    self._portfolio.on_fill(reply)
            case r.Fee():
                self.tracker.on_fee(reply)

    def _on_end(self, end: r.ListEnd) -> None:
        if end.topic == r.Topic.DETAILS:
            self._lookup.on_end(end.id)
        elif end.topic == r.Topic.POSITIONS:
            self._portfolio.on_end()
        elif self.reads.on_end(end):
            self._finish_read()

    def _finish_read(self) -> None:
        if self.reads.is_surveying and not self._send_queue.is_open:
            self._send_queue.is_open = True
            self._send_queue.tell(b.Connected())
            self._balances.follow()
        self.reads.finish()

    def _on_undecoded(self, undecoded: r.UndecodedMessage) -> None:
        self._send_queue.warnings.append(f"the gateway sent what cannot be decoded ({undecoded.why})")
        if undecoded.topic in _ORDER_TOPICS:
            self.reads.spoil()
        elif undecoded.topic == r.Topic.POSITIONS:
            self._portfolio.spoil()
        elif undecoded.topic == r.Topic.DETAILS:
            self._lookup.spoil()
        elif undecoded.topic == r.Topic.PRICES:
            self._depths.interrupt("the gateway sent prices that cannot be decoded")
