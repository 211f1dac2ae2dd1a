"""A real daemon at a FIX broker whose account has a past."""

import threading
from collections import Counter
from decimal import Decimal

import pytest

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import alarms, until
from tradenet import Advice
from tradenet.core.trading.limits import Bounds, Limits


class Brokerage(MinimalBroker):
    """It also lists positions and gives quotes."""

    def __init__(self):
        super().__init__()
        self.intercept = self._answer
        self.outside = Counter()  # What is held besides the fills, by symbol and currency.
        self.prices = {}
        self.refused = Counter()  # How many more requests to refuse, by symbol or by MsgType.
        self.delay_seconds = 0
        self.timers = []

    def account_url(self, sender):
        return self.url(sender, account="U1")

    def announce(self, symbol, quantity):
        self.outside[symbol, "USD"] += quantity
        self.send("m1", "AP", [(325, "Y"), *self._rows()[symbol, "USD"]])

    def _rows(self):
        held = self.outside.copy()
        for order in list(self._orders.values()):
            fields = order.fields
            held[fields[55], fields.get(15, "USD")] += order.filled * (1 if fields[54] == "1" else -1)
        return {
            name: [(55, name[0]), (15, name[1]), (702, 1), (703, "TOT"), (704, max(n, 0)), (705, max(-n, 0))]
            for name, n in held.items()
        }

    def _answer(self, request):
        subject = request[55] if request[35] == "V" else request[35]
        if request[35] not in ("AN", "V") or self.refused[subject] > 0:
            self.refused[subject] -= 1
            return False
        if request[35] == "AN":
            rows, head = self._rows().values(), [(710, request[710]), (728, 0)]
            self.send(request[49], "AO", [*head, (727, len(rows))])
            for row in rows:
                self.send(request[49], "AP", [*head, *row])
        elif request[263] == "1":
            price = self.prices.get(subject, 100)
            body = [
                (262, request[262]),
                (55, subject),
                (268, 2),
                (269, 0),
                (270, price),
                (269, 1),
                (270, price),
            ]
            self.timers.append(threading.Timer(self.delay_seconds, self.send, [request[49], "W", body]))
            self.timers[-1].start()
        return True


@pytest.fixture
def broker():
    with Brokerage() as broker:
        yield broker
    for timer in broker.timers:
        timer.join()


async def until_held(group, **expected):
    async def is_held():
        positions = (await group.account()).positions
        return {each.symbol: each.quantity for each in positions if each.quantity} == expected

    await until(is_held)


async def test_resting_orders_hide_no_position_and_a_manual_one_counts_as_it_is_changed(rig, broker):
    broker.outside["AAPL", "USD"] = 100
    rig.form(broker.account_url, managers=1, limits=Limits(Bounds(max_position=Decimal(1000))))
    async with rig.connect() as group:
        for symbol in ("IBM", "AAPL"):
            assert (await group.advise(Advice.buy(1, symbol, limit="90", tif="gtc"))).state == "working"
        broker.announce("AAPL", 800)
        await until_held(group, AAPL=900)
        denied = await group.advise(Advice.buy(600, "AAPL"))
        assert denied.state == "denied" and "max_position" in denied.reason

        manual = {55: "MSFT", 54: 1, 39: 0, 40: 2, 44: 90, 15: "USD"}
        broker.send("m1", "8", manual | {11: "M1", 37: "X1", 150: 0, 38: 100})
        broker.send("m1", "8", manual | {11: "M2", 41: "M1", 37: "X2", 150: 5, 38: 990})

        async def is_raised():
            return [each.quantity for each in await group.orders() if each.symbol == "MSFT"] == [990]

        await until(is_raised)
        assert (await group.advise(Advice.buy(20, "MSFT"))).state == "denied"
    assert len(broker.accepted) == 2


async def test_a_slow_first_quote_is_waited_for_and_a_refused_one_is_asked_for_again(rig, broker):
    broker.prices["BKNG"], broker.delay_seconds, broker.refused["IBM"] = 5000, 0.8, 1
    rig.form(broker.account_url, managers=1, limits=Limits(Bounds(max_order_value=Decimal(100_000))))
    async with rig.connect() as group:
        assert (await group.advise(Advice.buy(1, "IBM"))).state == "denied"
        sale = await group.advise(Advice.sell(1000, "BKNG", limit="50"))
        assert sale.state == "denied" and "max_order_value" in sale.reason
        assert (await group.advise(Advice.buy(1, "AAPL"), wait="done")).state == "filled"

        async def is_bought():
            return (await group.advise(Advice.buy(1, "IBM"), wait="done")).state == "filled"

        await until(lambda: [each[55] for each in broker.messages("V")].count("IBM") > 1)
        await until(is_bought)
    assert [arrival.symbol for arrival in broker.accepted] == ["AAPL", "IBM"]


async def test_a_holding_in_euros_can_be_sold_even_while_the_broker_refuses_positions(rig, broker):
    broker.outside["SAP", "EUR"] = 50
    rig.form(broker.account_url, managers=1, limits=Limits(Bounds(max_position=Decimal(1000))))
    async with rig.connect() as group:
        await until_held(group, SAP=50)
        broker.refused["AN"] = 1000
        broker.announce("AAPL", 10)

        async def is_unknown():
            return "positions-unknown" in alarms(await group.status())

        await until(is_unknown)
        assert (await group.advise(Advice.buy(1, "IBM"))).state == "denied"
        assert (await group.advise(Advice.sell(20, "SAP"), wait="done")).state == "filled"
        broker.refused["AN"] = 0
        await until_held(group, SAP=30, AAPL=10)
        assert (await group.advise(Advice.buy(1, "IBM"), wait="done")).state == "filled"
    sale = broker.messages("D")[0]
    assert (sale[55], sale[15]) == ("SAP", "EUR")
