"""One voter's side of the arbiter `peers`, and the rules for the next roster."""

import pytest
from msgspec.structs import replace

from tests.core.group.stories import cast, group, overhear
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.settings import Settings
from tradenet.errors import BrokenInvariant

ROSTER = Roster(7, 3, "q", backups=("a", "b", "c"), in_sync=("a", "b"), voters=("q", "a", "b"))


def test_a_voter_keeps_its_promise_across_a_restart_and_tells_the_next_proposer_what_it_accepted():
    world = group()
    queen, proposer, voter = cast(world)
    queen.process.freeze(), proposer.process.freeze()
    base, heard = voter.process.core.roster, overhear(world)
    low, middle, high = ((round, proposer.id, 1) for round in (50, 51, 52))
    proposed = replace(base, version=base.version + 1)

    def answer(request):
        heard.clear()
        voter.process.feed_and_step(lambda core: core.on_message(proposer.id, request))
        world.timeline.run(10)
        return [each.message for each in heard if isinstance(each.message, m.Vote | m.Decided)]

    assert answer(m.Accept(base, middle, proposed)) == [m.Accepted(base.version, middle)]
    voter.kill()
    voter.start()
    world.timeline.run(30)
    assert answer(m.Prepare(base, low)) == [m.Outbid(base.version, middle)]
    assert answer(m.Prepare(base, high)) == [m.Promise(base.version, high, middle, proposed)]
    assert answer(m.Accept(base, middle, proposed)) == [m.Outbid(base.version, high)]
    assert answer(m.Prepare(replace(base, version=base.version - 1), high)) == [m.Decided(base)]


def test_a_successor_keeps_her_predecessor_in_sync_behind_the_others_and_one_that_trails_cannot_succeed():
    assert ROSTER.succeeded_by("b") == Roster(8, 4, "b", ("a", "q", "c"), ("a", "q"), ROSTER.voters)
    with pytest.raises(BrokenInvariant):
        ROSTER.succeeded_by("c")


def test_any_two_forced_takeovers_differ_and_outrank_what_the_others_may_have_done_meanwhile():
    forced = [ROSTER.forced_by(each) for each in "qabcz"]
    assert len({each.epoch for each in forced}) == len({each.version for each in forced}) == 5
    for each in forced:
        assert each.forced_epoch == each.epoch > ROSTER.epoch + 100 and each.version > ROSTER.version + 10_000
        assert (each.voters, each.backups, each.in_sync) == ((each.queen,), (), ())


@pytest.mark.parametrize(("voters", "needed"), [("q", 1), ("qa", 2), ("qab", 2), ("qabcd", 3)])
def test_a_majority_is_more_than_half_of_the_voters_and_others_do_not_count(voters, needed):
    roster = replace(ROSTER, voters=tuple(voters))
    assert [roster.is_majority({*voters[:count], "z"}) for count in (needed - 1, needed)] == [False, True]


@pytest.mark.parametrize("counts", [(1, 2, 0), (2, 1, 2)])
def test_settings_that_ask_for_more_backups_in_sync_than_there_may_be_are_refused(counts):
    assert Settings(2, 2, 2).min_in_sync == 2
    with pytest.raises(ValueError, match="must not be above"):
        Settings(*counts)
