"""A program written against the first release, and run with it. `released.MixedRig` drives it."""

import json
import sys
import threading
from collections import Counter
from pathlib import Path

from msgspec import msgpack

import tradenet
from tradenet import Advice, Ticket
from tradenet.advisor.errands import Advising
from tradenet.advisor.results import public_order
from tradenet.demo.local import LocalGroup
from tradenet.group.members import Role
from tradenet.group.requests import Reply
from tradenet.group.settings import Settings
from tradenet.home import Home
from tradenet.simulator.storm import Storm
from tradenet.simulator.timeline import Timeline
from tradenet.simulator.world import Plan, World
from tradenet.trading.limits import Limits

MAX_ADVICE = 20_000
ADVICE_INTERVAL_SECONDS = 0.02


def enrol(directory, members):
    group = LocalGroup(Path(directory))
    group.members = {
        path.parent.name: Home(path.parent).membership()
        for path in sorted(group.directory.glob("m*/tradenet.toml"))
    }
    for name, role, broker, listen in json.loads(members):
        if group.members:
            group.add(name, Role(role), broker, listen)
        else:
            group.found(name, broker, Limits())


class User:
    def __init__(self, home, group):
        self._home, self._group = home, group
        self._answers, self._stop = [], threading.Event()
        self._load = threading.Thread(target=self._advise_steadily, daemon=True)

    def start_load(self):
        self._load.start()

    def stop_load(self):
        """How many advice ended in each state. Their quantities count up from 1."""
        self._stop.set()
        self._load.join()
        return Counter(answer.result().state for answer in self._answers)

    def advise(self, side, quantity, symbol, terms, wait="placed"):
        return self._group.advise(getattr(Advice, side)(quantity, symbol, **terms), wait).as_json()

    def ask(self, method, *arguments):
        answer = getattr(self._group, method)(*arguments)
        if isinstance(answer, list):
            return [each.as_json() for each in answer]
        return answer.as_json() if hasattr(answer, "as_json") else answer

    def watch(self, symbol):
        """The states of one order, as a watcher hears of them."""
        with self._group.watch() as orders:
            id, states = self._group.advise(Advice.buy(1, symbol)).id, []
            for order in orders:
                states += [order.state] if order.id == id else []
                if order.id == id and order.is_final:
                    break
        return states

    def closes(self, symbol):
        with tradenet.data.connect_blocking(home=self._home) as data:
            return [str(bar.close) for bar in data.bars(symbol)]

    def _advise_steadily(self):
        while not self._stop.wait(ADVICE_INTERVAL_SECONDS) and len(self._answers) < MAX_ADVICE:
            self._answers += self._group.submit([Advice.buy(len(self._answers) + 1, "AAPL")], wait="done")


def serve(home):
    with tradenet.connect_blocking(home) as group:
        user = User(home, group)
        for method, *arguments in map(json.loads, sys.stdin):
            print(json.dumps(getattr(user, method)(*arguments), default=str), flush=True)


def storms(count, path):
    """Writes the committed entries of so many of the simulator's runs."""
    journals = []
    for seed in range(int(count)):
        timeline = Timeline(seed)
        world = World(timeline, Plan(has_parents=seed % 2 == 0, settings=Settings(netting_ms=200)))
        Storm(timeline, [world]).run()
        journals.append([entry.payload for _, entry in sorted(world.auditor._committed.items())])
    Path(path).write_bytes(msgpack.encode(journals))


def recognise(path):
    """Counts the updates that the client would take for the answer to their advice."""
    count = 0
    for advice, update in msgpack.decode(Path(path).read_bytes(), type=list[tuple[Advice, Reply]]):
        [order] = update.orders
        public_order(order, "demo").as_json()
        count += Advising(Ticket(advice.id), frozenset(), 0, 0, advice).concerns(order, "ada")
    print(json.dumps({"recognised": count}))


if __name__ == "__main__":
    {"enrol": enrol, "serve": serve, "storms": storms, "recognise": recognise}[sys.argv[1]](*sys.argv[2:])
