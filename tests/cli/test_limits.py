"""`limits set`, against a scripted Queen."""

import json
from decimal import Decimal
from pathlib import Path

import pytest
from msgspec.structs import replace

from tests.advisor.fake_queen import status_from
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.limits import CAUTIOUS, Bounds, Limits
from tradenet.home.limits_file import read_limits

OLD = Limits(
    Bounds(symbols=("A", "B"), max_position=Decimal(5000), max_daily_loss=Decimal(100), max_repeats=3),
    advisor={"alice": Bounds(prevent_self_match=True)},
)
NEW = """
symbols = ["b", "a"]
max_position = 1000
max_repeats = 3.0
[symbol."BRK.B"]
max_order_value = 10.50
"""
ROLES = {"a": "manager", "robert": "advisor", "wanda": "witness"}


def answer(queen, limits, roles=ROLES):
    members = [q.MemberRelease(name, role, None, None) for name, role in roles.items()]
    answers = {
        q.AskLimits: lambda call: q.CurrentLimits(call, limits),
        q.AskStatus: lambda call: replace(status_from(call, "a"), members=members),
        q.SetLimits: q.Done,
    }
    queen.script = lambda request: [answers[type(request)](request.call)]


def test_printed_limits_can_be_set_again_and_change_nothing(tradenet, queen):
    answer(queen, CAUTIOUS)
    Path("limits.toml").write_text(tradenet("limits")[1])
    status, out, err = tradenet("limits set limits.toml --home b")
    assert (status, out.splitlines()[-1], err) == (0, "# Nothing has changed.", "")
    assert queen.requests[-1].limits == CAUTIOUS


def test_every_key_that_is_altered_added_or_dropped_is_shown_with_both_values(tradenet, queen):
    answer(queen, OLD)
    Path("new.toml").write_text(NEW)
    told = json.loads(tradenet("limits set new.toml --home b --json")[1])
    assert (told["max_position"], told["warnings"]) == ("1000", [])
    assert told["changes"] == [
        {"key": "max_position", "old": "5000", "new": "1000"},
        {"key": "symbol.BRK.B.max_order_value", "old": None, "new": "10.5"},
        {"key": "max_daily_loss", "old": "100", "new": None},
        {"key": "advisor.alice.prevent_self_match", "old": True, "new": None},
    ]
    Path("printed.toml").write_text(out := tradenet("limits set new.toml --home b")[1])
    assert "max_position: 5000 -> 1000\n" in out
    assert "max_daily_loss: 100 -> not set\n" in out
    assert read_limits(Path("printed.toml")) == read_limits(Path("new.toml"))


@pytest.mark.parametrize(
    ("roles", "warnings"),
    [
        (
            ROLES,
            [
                "[advisor.robret] limits nobody: the group has no advisor or manager robret; "
                "did you mean robert?",
                "[advisor.wanda] limits nobody: wanda has the role witness, and cannot advise",
            ],
        ),
        ({}, ["[advisor.robert] may limit nobody", "[advisor.robret] may limit nobody"]),
    ],
    ids=["a Queen who lists the members", "one of the first level"],
)
def test_a_table_for_no_advisor_is_set_with_a_warning(tradenet, queen, roles, warnings):
    answer(queen, OLD, roles)
    for name, role in (("carol", "advisor"), ("wanda", "witness")):
        tradenet(f"invite {name} --role {role} --out {name}.inv --home a")
    names = ("a", "carol", "robert", "robret", "wanda")
    Path("new.toml").write_text("".join(f"[advisor.{name}]\nmax_repeats = 1\n" for name in names))
    status, out, err = tradenet("limits set new.toml --home a --json")
    told = json.loads(out)["warnings"]
    assert (status, tuple(queen.requests[-1].limits.advisor)) == (0, names)
    assert [each[: len(start)] for each, start in zip(told, warnings, strict=True)] == warnings
    assert err.splitlines() == [f"tradenet: warning: {each}" for each in told]
