"""A TradeAdvisor that follows the Queen as the real one does, and asks again until each order is final."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from itertools import count

from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.order import Order
from tradenet.tools.simulator.environment import GroupEnvironment
from tradenet.tools.simulator.machine import Machine, Process, credential
from tradenet.tools.simulator.timeline import OrderedDelay, Timeline


class ClientLink:
    """An advisor's connection to one manager's process. It delays messages and keeps their order."""

    def __init__(
        self, timeline: Timeline, process: Process, number: int, hear: Callable[[q.Reply], None]
    ) -> None:
        self._timeline, self.process, self._number, self._hear = timeline, process, number, hear
        self._up, self._down = OrderedDelay(timeline), OrderedDelay(timeline)
        self.leader_hint: q.LeaderHint | None = None
        self.is_open = True
        process.clients[number] = lambda reply: self._down.carry(1, partial(self._arrive, reply))

    def send(self, requests: list[q.Request]) -> None:
        give = partial(self.process.feed_and_step, lambda core: core.on_requests(self._number, requests))
        self._up.carry(self._timeline.between(0, 2), give)

    def close(self) -> None:
        self.is_open = False
        self._up.carry(0, partial(self.process.feed_and_step, lambda core: core.on_client_gone(self._number)))

    def _arrive(self, reply: q.Reply) -> None:
        if self.is_open:
            if isinstance(reply, q.LeaderHint):
                self.leader_hint = reply
            self._hear(reply)


class Advisor:
    """A simulated client of one group.

    It shows the auditor each answer about an order, a cancel or a halt.
    """

    def __init__(
        self, environment: GroupEnvironment, managers: list[Machine], name: str, role: Role, may_halt: bool
    ) -> None:
        self._environment, self._timeline = environment, environment.timeline
        self._managers, self.name = managers, name
        self._credential = credential(name, role, may_halt)
        self.outbox: dict[str, q.Advise | q.Replace] = {}
        self.orders: dict[str, Order] = {}  # The latest that it has heard.
        self.errors: dict[str, str] = {}
        self.answers: dict[int, q.Answer] = {}
        self.calls: dict[int, q.Request] = {}
        self._call_numbers = count(1)
        self._links: dict[str, ClientLink] = {}
        self._leader: tuple[ClientLink, int] | None = None
        self._timeline.after(0, self._redial)

    @property
    def undecided(self) -> list[str]:
        """The ids of the advice that has had no answer yet."""
        return [id for id in self.outbox if id not in self.orders and id not in self.errors]

    @property
    def has_leader(self) -> bool:
        return self._leader is not None

    def advise(self, side: Side, quantity: int, expires_ms: int = 30_000) -> str:
        """Give a plain limit order, and return its id."""
        return self.give(self._environment.register.plain_advice(side, quantity, expires_ms))

    def give(self, advice: Advice) -> str:
        return self.post(advice.id, q.Advise(advice, self._timeline.wall_ms))

    def replace(self, target: str, quantity: int) -> str:
        id = self._environment.register.mint(quantity, replaces=target)
        price = None if self._environment.account.has_past else self._environment.register.plain_price
        return self.post(id, q.Replace(id, target, price, Decimal(quantity), self._timeline.wall_ms, 30_000))

    def repeat(self, id: str) -> None:
        """Send an advice again, under the same id."""
        self._send([self.outbox[id]])

    def call(self, make: Callable[[int], q.Request]) -> int:
        """Send the request that `make` builds from a new call number, and return that number.

        The reply will be in `answers`.
        """
        number = next(self._call_numbers)
        self.calls[number] = make(number)
        self._send([self.calls[number]])
        return number

    def cancel(self, id: str) -> int:
        return self.call(lambda call: q.CancelOrder(call, id))

    def restart(self) -> None:
        """Lose all links and all that was heard, but keep the outbox."""
        self._timeline.note(f"{self.name} restarts")
        for link in self._links.values():
            link.close()
        self._links, self._leader = {}, None
        self.orders.clear()

    def post(self, id: str, request: q.Advise | q.Replace) -> str:
        """Put a request in the outbox, and send it if there is a Queen to send it to."""
        self.outbox[id] = request
        self._send([request])
        return id

    def _send(self, requests: list[q.Request]) -> None:
        if self._leader is not None and requests:
            self._leader[0].send(requests)

    def _redial(self) -> None:
        for machine in self._managers:
            self._redial_one(machine)
        self._choose_leader()
        self._timeline.after(self._environment.tick_ms * 5 // 2, self._redial)

    def _redial_one(self, machine: Machine) -> None:
        link, process = self._links.get(machine.name), machine.process
        is_cut = (self.name, machine.name) in self._environment.network.cuts
        if link is not None and (link.process is not process or is_cut):
            self._links.pop(machine.name).close()
        if machine.name not in self._links and process is not None and not is_cut:
            number = next(self._environment.client_numbers)
            self._links[machine.name] = ClientLink(self._timeline, process, number, self._hear)
            process.feed_and_step(lambda core: core.on_client(number, self._credential))

    def _choose_leader(self) -> None:
        leaders = [
            (link, link.leader_hint.epoch)
            for link in self._links.values()
            if link.leader_hint and link.leader_hint.leading
        ]
        leader = max(leaders, key=lambda leader: leader[1], default=None)
        if leader != self._leader:
            self._leader = leader
            unfinished = [
                r for id, r in self.outbox.items() if id not in self.errors and not self._is_final(id)
            ]
            self._send([*unfinished, *self.calls.values()])

    def _is_final(self, id: str) -> bool:
        return id in self.orders and not self.orders[id].is_open

    def _hear(self, reply: q.Reply) -> None:
        match reply:
            case q.LeaderHint():
                self._choose_leader()
            case q.Updates():
                for order in reply.orders:
                    self._environment.auditor.told(order)
                    if not self._is_final(order.id):
                        self.orders[order.id] = order
            case q.Conflict():
                self._environment.auditor.told_conflict(reply.id, reply.reason)
                self.errors[reply.id] = reply.reason
            case q.Forbidden():
                self.errors[reply.id] = reply.reason
            case _:
                request = self.calls.pop(reply.call, None)
                if isinstance(request, q.CancelOrder) and isinstance(reply, q.Done):
                    self._environment.auditor.told_cancelled(request.id)
                elif isinstance(request, q.Halt) and isinstance(reply, q.Done):
                    self._environment.auditor.told_halted()
                self.answers[reply.call] = reply
