"""One voter's side of the arbiter `peers`, and the rules for the next roster."""

import pytest
from msgspec.structs import replace

from tests.core.group.stories import cast, group, lose, overhear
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


@pytest.mark.parametrize("version", [0, 7, 5_000_000])
def test_any_two_forced_takeovers_differ_and_outrank_what_the_others_may_have_done_meanwhile(version):
    forced = [replace(ROSTER, version=version).forced_by(each) for each in "qabcz"]
    assert len({each.epoch for each in forced}) == len({each.version for each in forced}) == 5
    for each in forced:
        assert each.forced_epoch == each.epoch > ROSTER.epoch + 100 and each.version > version + 10_000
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


def test_a_candidate_who_is_outbid_goes_above_that_ballot_at_her_next_try():
    world = group()
    queen, first, second = cast(world)
    prepare = m.Prepare(second.process.core.roster, (50, queen.id, 1))
    second.process.feed_and_step(lambda core: core.on_message(queen.id, prepare))
    heard = overhear(world)
    queen.kill()
    world.run_until(lambda: first.is_queen, "the takeover", 300)
    asked = [each.message for each in heard if each.sender == first.name]
    assert next(each for each in asked if isinstance(each, m.Accept)).ballot[0] == 51


def test_a_promise_that_comes_after_the_majority_does_not_change_what_the_voters_are_asked_to_accept():
    world = group()
    queen, first, second = cast(world)
    lose(world, m.Accepted)
    base, heard = queen.process.core.roster, overhear(world)
    second.kill()
    world.timeline.run(50)
    [accept] = [
        each.message for each in heard if isinstance(each.message, m.Accept) and each.to == first.name
    ]
    late = m.Promise(base.version, accept.ballot, (1, first.id, 1), base.succeeded_by(first.id))
    heard.clear()

    def hear_late(core):
        core.on_link_up(second.member.credential)
        core.on_message(second.id, late)
        core.on_message(first.id, m.Accepted(base.version, accept.ballot))

    queen.process.feed_and_step(hear_late)
    assert not any(isinstance(each.message, m.Accept) for each in heard)
    assert queen.process.core.roster == accept.roster
