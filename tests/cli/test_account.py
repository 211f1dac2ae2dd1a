"""The commands about the account, on a real daemon."""

import csv
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.brokers.minimal_broker import MinimalBroker
from tests.console.bench import until
from tests.exchange.gateway import SimulatedGateway
from tests.system.conftest import rig
from tradenet import connect_blocking
from tradenet.core.trading.limits import Limits

__all__ = ["rig"]


def far_from_its_end():
    """Limits under which the day cannot turn during a test."""
    return Limits(day_ends=f"{datetime.now(UTC) + timedelta(hours=11):%H}:30 UTC")


def test_two_listings_of_a_symbol_are_traded_and_shown_apart_and_history_adds_up_to_the_account(rig):
    with SimulatedGateway(prices={"SAP": 250, "SAP EUR": 200}) as gateway:
        gateway.set_rates(EUR="1.25")
        gateway.transfer("SAP", 50, 180, currency="EUR")
        rig.form(lambda name: gateway.url(7), managers=1, limits=far_from_its_end())
        began = datetime.now(UTC) - timedelta(seconds=1)
        [sold] = rig.run("ada", "advise", "sell", "10", "sap@eur", "--wait", "done", "--json").lines
        [met] = rig.run("ada", "target", "SAP@USD", "5", "--wait", "done", "--json").lines
        assert [(each["symbol"], each["currency"], each["state"]) for each in (sold, met)] == [
            ("SAP", "EUR", "filled"),
            ("SAP", "USD", "filled"),
        ]
        assert gateway.positions == {"SAP EUR": 40, "SAP": 5}
        listed = list(csv.DictReader(rig.run("ada", "orders", "--csv").stdout.splitlines()))
        times = [[datetime.fromisoformat(row[key]) for key in ("time", "updated")] for row in listed]
        assert [began < time <= updated < datetime.now(UTC) for time, updated in times] == [True] * 3

        with connect_blocking(rig.home("ada")) as group:
            assert until(lambda: group.price("SAP@EUR").bid) == Decimal("199.99")
            until(lambda: {each.mark_source for each in group.account().positions} == {"live"})
            account = group.account()
            [today] = group.history()
            by_symbol = {row.symbol: row.profit for row in group.history(by="symbol", start=account.day)}
        held = {each.currency: (each.key, each.quantity) for each in account.positions}
        assert (held["EUR"], held["USD"][1], account.currency) == (("SAP@EUR", 40), 5, "USD")
        assert (today.day, today.profit, today.so_far) == (account.day, account.daily_profit, True)
        assert ("SAP@EUR" in by_symbol, sum(by_symbol.values())) == (True, account.daily_profit)
        assert rig.run("ada", "history", "--by", "advisor", "--json").lines[0]["advisor"] == "ada"


def test_an_unknown_order_that_is_resolved_as_filled_enters_the_account_once(rig):
    with MinimalBroker(dedup=False) as broker:
        broker.intercept = lambda fields: fields[35] == "D" and not broker.drop(fields[49])
        rig.form(broker.url, managers=1, limits=far_from_its_end())
        rig.run("ada", "advise", "buy", "100", "AAPL", "--id", "lost")
        with connect_blocking(rig.home("m1")) as group:
            until(lambda: [order.state for order in group.orders()] == ["unknown"])
            resolve = ("resolve", "lost", "--price", "99.5", "--json", "--filled")
            assert rig.run("ada", *resolve, "40").returncode == 1
            assert rig.run("m1", *resolve, "101").returncode != 0
            assert group.resolve("lost", filled=100, price="99.5").state == "filled"  # A slip.
            [order] = rig.run("m1", *resolve, "40").lines
            assert (order["state"], order["filled"], order["average_price"]) == ("cancelled", "40", "99.5")
            assert group.resolve("lost", filled=40, price="99.5").as_json() == order
            [position] = group.account().positions
    assert (position.quantity, position.average_price, position.open_buys) == (40, Decimal("99.5"), 0)
