"""Hands each command and each reply to the part that it concerns, once the account is known."""

from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib.balances import Balances
from tradenet.brokers.ib.blotter import Blotter
from tradenet.brokers.ib.catalogue import Catalogue
from tradenet.brokers.ib.depths import Depths
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.brokers.ib.outbox import Outbox
from tradenet.brokers.ib.portfolio import Portfolio
from tradenet.brokers.ib.reads import Reads
from tradenet.brokers.ib.ticker import Ticker
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.timing import Clock

_ORDER_TOPICS = (r.Topic.OPEN_ORDERS, r.Topic.COMPLETED_ORDERS, r.Topic.EXECUTIONS)


class Translator:
    def __init__(self, account: str, client_id: int, ids: OrderIds, outbox: Outbox, clock: Clock) -> None:
        self._outbox = outbox
        self.blotter = Blotter(account, client_id, ids, outbox, clock)
        self.reads = Reads(account, self.blotter, outbox, clock)
        self.ticker = Ticker(outbox, clock)
        self._depths = Depths(outbox, clock)
        self._catalogue = Catalogue(self.ticker, outbox, clock)
        self._portfolio = Portfolio(account, self._catalogue, self.reads, outbox, clock)
        self._balances = Balances(account, outbox)
        self.reads.survey()

    def command(self, command: b.Command) -> None:
        match command:
            case b.Place():
                self.blotter.place(command, self._catalogue.contract(command.instrument))
            case b.Cancel():
                self.blotter.cancel(command)
            case b.Query():
                self.reads.ask(command)
            case b.MassStatusRequest():
                self.reads.survey()
                self._balances.repeat()
                self._portfolio.repeat_prices()
            case b.LookUp():
                self._catalogue.look_up(command.instrument)
            case b.Subscribe():
                self._catalogue.subscribe(command.instrument)
            case b.Unsubscribe():
                self._catalogue.unsubscribe(command.instrument.key)
            case b.SubscribeDepth(instrument, venue):
                self._depths.subscribe(instrument.key, venue, self._catalogue.contract(instrument))
            case b.UnsubscribeDepth(instrument, venue):
                self._depths.drop(instrument.key, venue)
            case b.AskHoldings():
                self._portfolio.ask()

    def hear(self, reply: r.Reply) -> None:
        match reply:
            case r.Tick() | r.Liveness():
                self.ticker.hear(reply)
                self._depths.hear(reply)
            case r.Row() | r.Size():
                self._depths.hear(reply)
            case r.OpenOrder() | r.CompletedOrder() | r.OrderStatus() | r.Fill() | r.Fee():
                self._hear_of_order(reply)
            case r.End():
                self._on_end(reply)
            case r.Details():
                self._catalogue.on_details(reply)
            case r.Rule():
                self._catalogue.on_rule(reply)
            case r.Position():
                self._portfolio.on_position(reply)
            case r.Valuation():
                self._portfolio.on_valuation(reply)
            case r.Balance() | r.Rate():
                self._balances.hear(reply)
            case r.Garbled():
                self._on_garbled(reply)

    def on_notice(self, notice: r.Notice) -> None:
        if self.reads.awaits_executions(notice.id):
            self.go_without_executions(str(notice))
        self.blotter.on_notice(notice)
        self._catalogue.on_notice(notice)
        self.ticker.on_notice(notice)
        self._depths.hear(notice)

    def interrupt(self) -> None:
        self.reads.interrupt()
        self._catalogue.abandon_searches()
        self._depths.drop_all()
        self._portfolio.interrupt()

    def work(self) -> None:
        self.reads.work()
        self._catalogue.list_waiting()
        self.ticker.publish()
        self._depths.publish()
        self._balances.publish()
        self._portfolio.work()

    def go_without_executions(self, why: str) -> None:
        self.reads.go_without_executions(why)
        self._finish_read()

    def _hear_of_order(self, reply: r.OpenOrder | r.CompletedOrder | r.OrderStatus | r.Fill | r.Fee) -> None:
        match reply:
            case r.OpenOrder():
                self.reads.note_progress(r.Topic.OPEN_ORDERS)
                self.blotter.on_open_order(reply)
            case r.CompletedOrder():
                self.reads.note_progress(r.Topic.COMPLETED_ORDERS)
                self.blotter.on_completed_order(reply)
            case r.OrderStatus():
                self.blotter.on_status(reply)
            case r.Fill():
                if not reply.is_live:
                    self.reads.note_progress(r.Topic.EXECUTIONS)
                if self.blotter.on_fill(reply):
                    self._portfolio.on_fill(reply)
            case r.Fee():
                self.blotter.on_fee(reply)

    def _on_end(self, end: r.End) -> None:
        if end.topic == r.Topic.DETAILS:
            self._catalogue.on_end(end.id)
        elif end.topic == r.Topic.POSITIONS:
            self._portfolio.on_end()
        elif self.reads.on_end(end):
            self._finish_read()

    def _finish_read(self) -> None:
        if self.reads.is_surveying and not self._outbox.is_open:
            self._outbox.is_open = True
            self._outbox.tell(b.Connected())
            self._balances.follow()
        self.reads.finish()

    def _on_garbled(self, garbled: r.Garbled) -> None:
        self._outbox.warnings.append(f"the gateway sent what cannot be decoded ({garbled.why})")
        if garbled.topic in _ORDER_TOPICS:
            self.reads.spoil()
        elif garbled.topic == r.Topic.POSITIONS:
            self._portfolio.spoil()
        elif garbled.topic == r.Topic.DETAILS:
            self._catalogue.spoil()
        elif garbled.topic == r.Topic.PRICES:
            self._depths.interrupt("the gateway sent prices that cannot be decoded")
