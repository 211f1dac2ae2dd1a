"""Who tells of what, in simulated groups whose every member has an `AlarmPolicy`."""

from tests.core.group.stories import ask, cast, group
from tradenet.core.group.protocol import requests as q
from tradenet.node.operations.alarm_policy import AlarmPolicy
from tradenet.node.operations.alarm_view import Alarm, AlarmView, view_of

HOLD_MS = 3000


class Audience:
    def __init__(self, **plan):
        self.world, self._policies, self._now_ms = group(**plan), {}, 0
        self.opening = self.hears(4000)

    def hears(self, duration_ms):
        heard = []
        for _ in range(duration_ms // 100):
            self.world.timeline.run(100)
            self._now_ms += 100
            for machine in self.world.machines:
                if machine.process is not None:
                    policy = self._policies.setdefault(machine.process, AlarmPolicy(machine.name, HOLD_MS))
                    notices = policy.review(view_of(machine.process.core), self._now_ms)
                    heard += [
                        (machine.name, each.event.removeprefix("alarm_"), each.code) for each in notices
                    ]
        return sorted(heard)


def test_a_group_that_forms_and_runs_says_nothing():
    audience = Audience()
    assert audience.opening == audience.hears(4000) == []


def test_a_failover_with_a_quick_restart_is_one_message():
    audience = Audience()
    queen, heir, _ = cast(audience.world)
    queen.kill()
    assert audience.hears(1000) == [(heir.name, "new_queen", "new-queen")]
    queen.start()
    assert audience.hears(8000) == []


def test_a_dead_member_is_told_of_by_the_queen_alone_and_cleared_on_its_return():
    audience = Audience()
    queen, _, other = cast(audience.world)
    other.kill()
    assert audience.hears(8000) == [(queen.name, "raised", "member-down")]
    other.start()
    assert audience.hears(8000) == [(queen.name, "cleared", "member-down")]


def test_a_lone_survivor_says_that_there_is_no_queen_and_later_that_there_is():
    audience = Audience()
    queen, heir, survivor = cast(audience.world)
    queen.kill()
    heir.kill()
    codes = ["member-down", "no-majority", "no-queen"]
    assert audience.hears(8000) == [(survivor.name, "raised", code) for code in codes]
    queen.start()
    heir.start()
    heard = [each for each in audience.hears(8000) if each[1] != "new_queen"]
    assert heard == [(survivor.name, "cleared", code) for code in codes]


def test_of_several_members_without_a_queen_only_one_speaks():
    audience = Audience(managers=5)
    for machine in cast(audience.world):
        machine.kill()
    heard = audience.hears(8000)
    assert [code for _, _, code in heard] == ["member-down", "no-majority", "no-queen"]
    assert len({name for name, _, _ in heard}) == 1


def test_a_new_queen_repeats_a_standing_halt_and_nobody_calls_it_cleared_meanwhile():
    audience = Audience()
    queen, heir, _ = cast(audience.world)
    ask(audience.world, q.Halt)
    assert audience.hears(4000) == [(queen.name, "raised", "halted")]
    ask(audience.world, lambda call: q.Handover(call, epoch=audience.world.status().epoch, name=heir.name))
    assert audience.hears(8000) == [(heir.name, "new_queen", "new-queen"), (heir.name, "raised", "halted")]
    ask(audience.world, q.Resume)
    assert audience.hears(8000) == [(heir.name, "cleared", "halted")]


def test_a_new_queen_clears_what_her_dead_predecessor_raised():
    audience = Audience()
    queen, heir, _ = cast(audience.world)
    ask(audience.world, q.Halt)
    audience.hears(4000)
    queen.kill()
    audience.hears(500)
    ask(audience.world, q.Resume)
    assert audience.hears(8000) == [(heir.name, "cleared", "halted"), (heir.name, "raised", "member-down")]


def told(policy, now_ms, alarms, queen="a", speaker="a"):
    return [each.event for each in policy.review(AlarmView(1, queen, speaker, {"a"}, alarms), now_ms)]


def unknown(*ids):
    return {"unknown-orders": Alarm("", set(ids))}


def test_unknown_orders_are_told_at_once_and_again_for_a_new_one_even_if_the_count_is_the_same():
    policy = AlarmPolicy("a", HOLD_MS)
    assert told(policy, 0, unknown("x", "y")) == ["alarm_raised"]
    assert told(policy, 100, unknown("x", "y", "z")) == []
    assert told(policy, 1000, unknown("x", "y", "z")) == ["alarm_raised"]
    assert told(policy, 5000, unknown("x")) == []
    assert told(policy, 5100, unknown("w")) == ["alarm_raised"]


def test_an_alarm_that_comes_and_goes_is_raised_once_and_cleared_once():
    policy, alarms = AlarmPolicy("a", HOLD_MS), {"no-broker": Alarm("refused")}
    story = [alarms] * 4 + [{}, alarms] * 5 + [{}] * 4
    events = [event for second, each in enumerate(story) for event in told(policy, 1000 * second, each)]
    assert events == ["alarm_raised", "alarm_cleared"]


def test_a_member_out_of_its_group_tells_of_its_disk_and_clears_nothing():
    policy, disk = AlarmPolicy("a", 0), {"disk-failure": Alarm("full")}
    told(policy, 0, unknown("x"))
    assert told(policy, 9000, disk, queen=None, speaker=None) == ["alarm_raised"]
    assert policy.standing.keys() == {"unknown-orders", "disk-failure"}
