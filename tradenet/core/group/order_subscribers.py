"""Tracks which client is to hear of which order, and collects the replies for the Queen's next entry."""

from collections import defaultdict

from tradenet.core.group.member_context import Client
from tradenet.core.group.protocol.requests import Reply, Updates
from tradenet.core.trading.order import Order, State

MAX_ORDERS_A_MESSAGE = 500


class Subscribers:
    """The clients that follow single orders or watch them all, and what each is yet to be told."""

    def __init__(self) -> None:
        self.watchers: set[Client] = set()
        self._followers: dict[str, list[Client]] = {}  # By the id of an order that is not final.
        self._waiting: dict[Client, set[str]] = defaultdict(set)  # Advice that has not been decided.
        self._updates: dict[Client, dict[str, Order]] = defaultdict(dict)
        self._answers: list[tuple[Client, Reply]] = []

    def waiting(self, client: Client) -> int:
        """Return how much of a client's advice has not been decided yet."""
        return len(self._waiting.get(client, ()))

    def follow(self, client: Client, id: str, known: Order | None) -> None:
        """Tell the client of the order as it is, and of every change until it is final."""
        if known is None:
            self._waiting[client].add(id)
        elif known.state != State.SENT:
            self._updates[client][id] = known
        if known is None or known.is_open:
            followers = self._followers.setdefault(id, [])
            if client not in followers:
                followers.append(client)

    def answer(self, client: Client, reply: Reply) -> None:
        """Queue a reply, to go out when the next entry is committed."""
        self._answers.append((client, reply))

    def forget(self, client: Client) -> None:
        self.watchers.discard(client)
        self._waiting.pop(client, None)
        for followers in self._followers.values():
            if client in followers:
                followers.remove(client)

    def take_replies(self, changed: list[Order]) -> list[tuple[Client, Reply]]:
        """Return the updates for these changed orders, then the queued answers, and empty the queues."""
        for order in changed:
            id = order.advice.id
            for client in self._followers.get(id, ()) if order.is_open else self._followers.pop(id, ()):
                if order.state != State.SENT or id not in self._waiting[client]:
                    self._updates[client][id] = order
                self._waiting[client].discard(id)
            for client in self.watchers:
                self._updates[client][id] = order
        replies: list[tuple[Client, Reply]] = [
            (client, Updates(page))
            for client, orders in self._updates.items()
            for page in pages(list(orders.values()))
        ]
        replies += self._answers
        self._updates.clear()
        self._answers = []
        return replies


def pages(orders: list[Order]) -> list[list[Order]]:
    """Divide orders into lists that each fit one message."""
    return [
        orders[start : start + MAX_ORDERS_A_MESSAGE] for start in range(0, len(orders), MAX_ORDERS_A_MESSAGE)
    ]
