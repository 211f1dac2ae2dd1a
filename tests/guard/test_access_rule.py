import json
from itertools import permutations

import pytest

from tests.mesh.group import NOW_MS, member
from tradenet.core.group.protocol.members import Directory, Member, Role
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Published
from tradenet.errors import BadInput
from tradenet.guard.access_rule import GuardState
from tradenet.guard.state_file import FILE_NAME, read_state, write_state

ASH, BIRCH, NEW_ASH = (member(name, Role.MANAGER).credential for name in ("ash", "birch", "ash"))
GUARD = member("gate", Role.GUARD).credential


def reign(epoch, queen):
    return Roster(epoch, epoch, queen.id)


def test_only_the_key_that_the_roster_names_is_let_through():
    assert GuardState().refusal(ASH, reign(3, ASH)) is None
    assert GuardState().refusal(BIRCH, reign(3, ASH)) == "birch is not the Queen of epoch 3"
    assert GuardState().refusal(NEW_ASH, reign(3, ASH)) == "ash is not the Queen of epoch 3"


def test_the_latest_queen_may_come_again_and_an_earlier_one_may_not():
    state = GuardState().granting(reign(4, BIRCH))
    assert state.refusal(BIRCH, reign(4, BIRCH)) is None
    assert state.refusal(ASH, reign(5, ASH)) is None
    assert state.refusal(ASH, reign(3, ASH)) == "epoch 3 is over: birch has come as the Queen of epoch 4"
    assert state.refusal(BIRCH, reign(2, BIRCH)) is not None


def test_in_whatever_order_queens_come_the_reigns_let_through_never_go_back():
    claims = [(ASH, 1), (BIRCH, 2), (ASH, 2), (ASH, 3), (BIRCH, 1003)]  # Without an arbiter, epochs tie.
    for order in permutations(claims):
        state, granted = GuardState(), []
        for queen, epoch in order:
            if state.refusal(queen, reign(epoch, queen)) is None:
                state = state.granting(reign(epoch, queen))
                granted.append((epoch, queen.id))
        assert granted == sorted(granted)
        assert granted[-1] == (1003, BIRCH.id)


def test_a_revocation_is_not_forgotten_for_an_older_directory():
    before = Directory().admitting(Member(ASH)).admitting(Member(BIRCH))
    state = GuardState().learning(Published((2, BIRCH.id, 9), before.revoking("ash", NOW_MS)))
    state = state.learning(Published((1, ASH.id, 50), before))
    assert state.objection(ASH, NOW_MS) == state.refusal(ASH, reign(7, ASH)) == "ash has been revoked"
    assert state.objection(BIRCH, NOW_MS) is None


def test_memory_survives_the_disk(tmp_path):
    state = GuardState((4, ASH.id), Published((4, ASH.id, 2), Directory().admitting(Member(ASH))))
    write_state(tmp_path, GUARD, state)
    assert read_state(tmp_path, GUARD) == state


def test_a_level_that_an_older_guard_dropped_is_learned_again():
    stored = Published((4, ASH.id, 2))
    assert GuardState(published=stored).learning(Published(stored.version, level=2)).published.level == 2


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "No such file"),
        ("", "damaged"),
        ('{"format": 1}', "damaged"),
        ('{"format": 2}', "has format 2"),
        (json.dumps({"format": 1, "member": ASH.id, "memory": {}}), "another member"),
    ],
)
def test_memory_that_is_lost_foreign_or_newer_is_refused(tmp_path, content, complaint):
    if content is not None:
        (tmp_path / FILE_NAME).write_text(content)
    with pytest.raises(BadInput, match=complaint):
        read_state(tmp_path, GUARD)
