"""A TradeAdvisor in several groups. The real advisor's `group_choice` decides where each advice goes."""

from tradenet.advisor import group_choice
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Advice
from tradenet.tools.simulator.advisor import Advisor
from tradenet.tools.simulator.simulated_group import SimulatedGroup
from tradenet.tools.simulator.timeline import Timeline

REVIEW_MS = 50


class MultiGroupAdvisor:
    """Sends each advice through one group's `Advisor`, and moves it when `group_choice` says so."""

    def __init__(self, timeline: Timeline, groups: list[SimulatedGroup]) -> None:
        self._timeline = timeline
        self.clients = {group.name: group.advisor for group in groups}
        self.went_to: dict[str, str] = {}  # The outbox, which survives a restart.
        self._advice: dict[str, q.Advise] = {}
        self._unsettled: dict[str, None] = {}
        self._led_ms = dict.fromkeys(self.clients, timeline.now_ms)
        timeline.after(REVIEW_MS, self._review)

    @property
    def is_settled(self) -> bool:
        """Whether every advice has gone to some group."""
        return all(id in self.went_to for id in self._unsettled)

    def client_of(self, id: str) -> Advisor:
        """Return the client of the group that this advice went to."""
        return self.clients[self.went_to[id]]

    def give(self, advice: Advice) -> str:
        id = advice.id
        self._advice[id], self._unsettled[id] = q.Advise(advice, self._timeline.wall_ms), None
        self._route(id)
        return id

    def replace(self, target: str, quantity: int) -> None:
        self.went_to[self.client_of(target).replace(target, quantity)] = self.went_to[target]

    def restart(self) -> None:
        """Forget all that was heard, and repeat every id."""
        for client in self.clients.values():
            client.restart()
        self._unsettled = dict.fromkeys(self._advice)
        self._led_ms = dict.fromkeys(self.clients, self._timeline.now_ms)

    def _review(self) -> None:
        for id in list(self._unsettled):
            self._route(id)
        self._timeline.after(REVIEW_MS, self._review)

    def _route(self, id: str) -> None:
        heard = {group: client.orders[id] for group, client in self.clients.items() if id in client.orders}
        freed_by = [group for group, order in heard.items() if group_choice.frees(order.state)]
        step = group_choice.route(
            [self._prospect(group) for group in self.clients], self.went_to.get(id), freed_by
        )
        if isinstance(step, group_choice.Send):
            self.went_to[id] = step.group
            if id not in self.clients[step.group].outbox:
                self.clients[step.group].post(id, self._advice[id])
        if isinstance(step, group_choice.Nowhere) or (
            isinstance(step, group_choice.Send) and step.group in heard
        ):
            order = heard.get(self.went_to.get(id, ""))
            if order is not None and (order.acknowledged or not order.is_open):
                del self._unsettled[id]

    def _prospect(self, group: str) -> group_choice.Prospect:
        has_leader = self.clients[group].has_leader
        if has_leader:
            self._led_ms[group] = self._timeline.now_ms
        return group_choice.Prospect(group, has_leader, self._timeline.now_ms - self._led_ms[group])
