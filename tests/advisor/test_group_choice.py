import subprocess
import sys

import pytest

from tradenet.advisor.group_choice import PATIENCE_MS, Nowhere, Prospect, Send, WaitForGroups, frees, route
from tradenet.core.trading.order import State


def up(group, account=""):
    return Prospect(group, has_leader=True, account=account)


def down(group, for_ms=PATIENCE_MS, account=None):
    return Prospect(group, leaderless_ms=for_ms, account=account)


@pytest.mark.parametrize(
    ("prospects", "verdict"),
    [
        ([up("a"), up("b")], Send("a")),
        ([down("a", PATIENCE_MS - 1), up("b")], WaitForGroups(("a",))),
        ([down("a"), up("b")], Send("b")),
        ([down("a"), Prospect("b"), Prospect("c")], WaitForGroups(("a", "b"))),
        ([down("a"), down("b")], WaitForGroups(("a", "b"))),
        ([Prospect("a", refuses=True), up("b")], Send("b")),
        ([Prospect("a", refuses=True)], Nowhere()),
    ],
)
def test_new_advice_goes_to_the_first_group_that_has_a_leader_in_time(prospects, verdict):
    assert route(prospects) == verdict


@pytest.mark.parametrize("first", [down("a"), Prospect("a", refuses=True), up("a", "U9"), up("other")])
def test_recorded_advice_stays_whatever_has_become_of_its_group(first):
    assert route([first, up("b", "U1")], "a", {"c"}, "U1") == Send("a")


def test_only_unavailable_frees_an_advice():
    assert [state for state in State if frees(state)] == [State.UNAVAILABLE]


def test_freed_advice_tries_each_other_group_once():
    assert route([up("a"), up("b")], "a", {"a"}) == Send("b")
    assert route([up("a"), up("b")], "b", {"b"}) == Send("a")
    assert route([up("a"), up("b")], "b", {"a", "b"}) == Nowhere()
    assert route([up("a"), down("b")], "a", {"a"}) == Nowhere()


@pytest.mark.parametrize(
    ("prospects", "verdict"),
    [
        ([up("a", "U1"), up("b", "U2")], Send("b")),
        ([down("a", 0, "U1"), up("b", "U2")], Send("b")),
        ([up("a"), down("b")], WaitForGroups(("b",))),
        ([up("a"), up("b", "U1")], Nowhere()),
        ([up("a")], Send("a")),
    ],
)
def test_advice_that_names_an_account_goes_only_to_its_group(prospects, verdict):
    assert route(prospects, account="U2") == verdict


def test_importing_it_loads_no_event_loop():
    code = "import sys, tradenet.advisor.group_choice; sys.exit('trio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
