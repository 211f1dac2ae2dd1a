"""A Backup's journal when a snapshot overtakes it, or a new Queen takes it up."""

import pytest

from tests.core.group.stories import cast, group, overhear, place
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.storage import Checkpoint


@pytest.mark.parametrize("is_same_history", [True, False])
def test_entries_after_a_snapshot_are_kept_only_if_they_follow_from_it(is_same_history):
    world = group()
    for _ in range(3):
        place(world)
    replica = cast(world)[1].process.core.replica
    at, *after = (replica.log[replica.log.last_index - back] for back in (2, 1, 0))
    replica.install(Checkpoint(at.index, at.epoch + (not is_same_history), b"", at.digest))
    kept = [replica.log[index] for index in range(at.index + 1, replica.log.last_index + 1)]
    assert (kept, replica.commit_index) == (after if is_same_history else [], at.index)


def test_a_new_queen_first_offers_a_backup_what_follows_her_own_last_entry():
    world = group()
    queen, first, second = cast(world)
    place(world)
    world.timeline.run(100)
    last_index, heard = world.queen.replica.log.last_index, overhear(world)
    queen.kill()
    world.timeline.run(100)
    between = [each.message for each in heard if {each.sender, each.to} == {first.name, second.name}]
    assert next(each for each in between if isinstance(each, m.Entries)).previous_index == last_index
    assert not any(isinstance(each, m.Behind) for each in between)
