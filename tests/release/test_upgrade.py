"""Today's daemon, started in a home that a release left with orders at work."""

from decimal import Decimal
from itertools import count

import tradenet
from tests.brokers.minimal_broker import MinimalBroker
from tests.console.bench import until
from tests.release.record import FILLERS, advice_of, numbers_at
from tests.system.rig import Rig
from tradenet.core.trading.release_levels import LEVEL
from tradenet.node.journal import open_journal
from tradenet.tools.enrolment import requested_config


class BrokerWithOrders(MinimalBroker):
    def __init__(self, orders):
        super().__init__(dedup=False)
        self.set_numbers("amber", expected=1, next_out=1)
        self._ids = count(1_000_000)
        for fields, filled in orders:
            self._new_order({int(tag): value for tag, value in fields.items()})
            if Decimal(filled):
                self.fill(fields["11"], filled)


def move(folder, addresses):
    """The ports of that day may be anybody's now."""
    for path in [*folder.rglob("tradenet.toml"), *folder.rglob("addresses.json")]:
        text = path.read_text()
        for old, new in addresses.items():
            text = text.replace(old, new)
        path.write_text(text)


def assert_holds(found, expected):
    """A later release may add keys."""
    assert [{key: row[key] for key in old} for row, old in zip(found, expected, strict=True)] == expected


def test_nothing_is_forgotten_or_placed_again_and_the_parents_work_on(kept):
    with BrokerWithOrders(kept.at_broker) as broker, Rig(kept.folder, "fund") as rig:
        listen, at_first = requested_config("127.0.0.1:0").listen, len(broker.arrivals)
        move(kept.folder, {kept.listen: listen, kept.broker: f"127.0.0.1:{broker.port}"})
        rig.start("amber")
        with tradenet.connect_blocking(rig.home("amber")) as manager:
            assert until(lambda: (status := manager.status()).trading and status).queen == "amber"

        trail = rig.run("ada", "audit", "--json").lines
        trail = [each for each in trail if each["entry"] <= kept.verdict["entries"]]
        assert_holds([each for each in trail if each["symbol"] != "FILLER"], kept.audit)
        assert sum(each["symbol"] == "FILLER" for each in trail) == FILLERS
        assert rig.run("ada", "limits", "--json").lines == [kept.limits]

        with tradenet.connect_blocking(rig.home("ada")) as group:
            again = [group.advise(advice_of(*each)).as_json() for each in kept.advice.items()]
            by_id = {order["id"]: order for order in kept.orders}
            assert_holds(again, [by_id[id] for id in kept.advice])
            still_open = [order.as_json() for order in group.orders() if not order.is_final]
            assert_holds(still_open, [order for order in kept.orders if order["state"] == "working"])
            held = ("symbol", "quantity", "average_price", "open_buys", "open_sells")
            positions = [{key: each[key] for key in held} for each in kept.positions]
            assert_holds(group.account().as_json()["positions"], positions)
            assert len(broker.arrivals) == at_first

            broker.fill(numbers_at(broker, "ORCL")[0])
            broker.fill(numbers_at(broker, "IBM")[0])
            broker.wait_for(lambda: len(broker.arrivals) > at_first)
            broker.fill(numbers_at(broker, "IBM")[1])
            done = [group.advise(advice_of(id, kept.advice[id]), "done") for id in ("iceberg", "intention")]
            assert [(order.state, order.filled) for order in done] == [("filled", 250), ("filled", 60)]

        [last_tip] = broker.arrivals[at_first:]
        assert last_tip.quantity == 50
        assert last_tip.cl_ord_id not in [order["order_number"] for order in kept.orders]
        [verdict] = rig.run("amber", "audit", "--verify", "--json").lines
        assert verdict["signed_advice"] >= kept.verdict["signed_advice"] > FILLERS
        assert "Traceback" not in rig.log("amber")
    amber = kept.member("amber")
    with open_journal(amber.state_dir, amber.identity.credential) as journal:
        assert journal.published().level == journal.level == LEVEL
