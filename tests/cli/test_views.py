"""status, account, orders, history and resolve, against a scripted Queen."""

import csv
import json
from decimal import Decimal

from msgspec.structs import replace

from tests.advisor.fake_queen import order_for, status_from
from tests.advisor.test_history import DAY, result
from tradenet import Advice, State
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.broker_messages import Checked, Source


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_status_shows_the_level_the_releases_and_that_positions_are_unchecked(tradenet, queen):
    members = [q.MemberRelease("a", "manager", "0.2.0", 2), q.MemberRelease("c", "witness", None, None)]
    queen.script = lambda ask: [
        replace(status_from(ask.call, "a"), members=members, positions=Checked.UNCHECKED)
    ]
    status = json.loads(tradenet("status --json")[1])
    assert (status["level"], status["position_check"], status["alarms"]) == (1, "unchecked", [])
    assert status["members"][0] == {"name": "a", "role": "manager", "release": "0.2.0", "level": 2}
    assert rows(tradenet("status")[1])[-4:] == [
        "positions unchecked: the broker does not give them",
        "level 1",
        "member a, manager, release 0.2.0, level 2",
        "member c, witness, release not known",
    ]


def test_account_shows_currencies_and_each_marks_source_and_age(tradenet, queen):
    bare = q.PositionLine("XYZ", *map(Decimal, (5, 10, 0, 0, 0, 0, -50)))
    euros = replace(bare, symbol="SAP", key="SAP@EUR", currency="EUR", mark_source=Source.JOURNAL)
    lines = [replace(euros, mark_age_ms=9_000_000), replace(euros, mark_age_ms=119_999), bare]
    more = {"currency": "USD", "day": DAY, "checked": Checked.CHECKED}
    queen.script = lambda ask: [q.Statement(ask.call, "U1", lines, Decimal(0), None, 0, False, **more)]
    account = json.loads(tradenet("account --json")[1])
    assert [account[key] for key in ("currency", "day", "position_check")] == ["USD", "2024-03-01", "checked"]
    keys = ("symbol", "key", "currency", "mark_source", "mark_age_ms")
    assert [[each[key] for key in keys] for each in account["positions"][::2]] == [
        ["SAP", "SAP@EUR", "EUR", "journal", 9_000_000],
        ["XYZ", "XYZ", None, None, None],
    ]
    shown = rows(tradenet("account")[1])
    assert shown[1:4] == ["trading day 2024-03-01", "gross exposure 0 USD", "daily profit a price is missing"]
    assert shown[-3:] == [
        "SAP@EUR 5 EUR 10 0 journal 2h 0 0 0 -50",
        "SAP@EUR 5 EUR 10 0 journal 119s 0 0 0 -50",
        "XYZ 5 10 0 0 0 0 -50",
    ]


def test_orders_as_csv_have_the_keys_of_the_json_and_no_formula(tradenet, queen):
    listed = []
    queen.script = lambda ask: [q.OrderPage(ask.call, listed, last=True)]
    header = tradenet("orders --csv")[1]
    order = order_for(Advice.buy(1, "SAP@EUR", id="x"), reason="=1+1;@A1", charges=(("e", Decimal("-0.2")),))
    listed.append(replace(order, updated_ms=DAY * 86_400_000))
    out = tradenet("orders --csv")[1]
    [row] = csv.DictReader(out.splitlines())
    assert (out.startswith(header), list(row)) == (True, list(json.loads(tradenet("orders --json")[1])))
    assert (row["reason"], row["commission"], row["currency"]) == ("'=1+1;'@A1", "-0.2", "EUR")
    assert row["updated"] == "2024-03-01T00:00:00.000+00:00"


def test_history_says_which_days_each_row_covers(tradenet, queen):
    results = [result(-2, "ada", "=A", "-1.5"), result(0, "ada", "=A", "-1"), result(-1, "", "B", None)]
    queen.script = lambda ask: [q.HistoryPage(ask.call, results, DAY, None)]
    assert rows(tradenet("history")[1]) == [
        "DAY PROFIT COMMISSIONS CURRENCY NOTE",
        "2024-02-28 -1.5 1 USD",
        "2024-02-29 unknown 1 USD a price or a rate was missing",
        "2024-03-01 -1 1 USD today so far",
    ]
    assert rows(tradenet("history --by ADVISOR --start 20240228 --end 2024/3/1")[1])[1:] == [
        "ada 2024-02-28 2024-03-01 -2.5 2 USD today so far",
        "(no advisor) 2024-02-29 2024-02-29 unknown 1 USD a price or a rate was missing",
    ]
    assert (queen.requests[-1].first_day, queen.requests[-1].last_day) == (DAY - 2, DAY)
    assert tradenet("history --by symbol --csv")[1].replace('"', "").splitlines() == [
        "day,advisor,symbol,first_day,last_day,currency,profit,commissions,so_far",
        ",,'=A,2024-02-28,2024-03-01,USD,-2.5,2,true",
        ",,B,2024-02-29,2024-02-29,USD,,1,false",
    ]
    assert json.loads(tradenet("history --json")[1].splitlines()[1])["profit"] is None
    results.clear()
    assert tradenet("history --end 2020-01-01") == (0, "There are no results for those days.\n", "")


def test_resolve_sends_the_fill_exactly(tradenet, queen):
    order = order_for(Advice.buy(1, "AAPL", id="x"), State.FILLED)
    queen.script = lambda ask: [q.Updates([order]), q.Done(ask.call)]
    status, out, _ = tradenet("resolve x --filled 1 --price 100.10 --json")
    sent = queen.requests[-1]
    assert (status, json.loads(out)["state"]) == (0, "filled")
    assert sent == q.ResolveFilled(sent.call, "x", Decimal(1), Decimal("100.10"))


def test_a_listing_reaches_the_queen_from_every_command_that_takes_a_symbol(tradenet, queen):
    queen.script = lambda ask: [
        q.Updates([order_for(ask.advice)])
        if isinstance(ask, q.Advise)
        else q.Routed(ask.call, None, [], True, {})
    ]
    for command in ("advise buy 1 {}", "target {} 1", "route --side buy --quantity 1 --symbol {}"):
        assert tradenet(command.format("sap@ibis:eur"))[0] == 0
        sent = queen.requests[-1]
        listing = getattr(sent, "advice", sent).instrument
        assert (listing.symbol, listing.exchange, listing.currency) == ("SAP", "IBIS", "EUR")
