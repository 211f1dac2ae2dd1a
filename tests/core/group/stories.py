"""What the stories share. The world's auditor checks the three promises throughout each of them."""

from collections import namedtuple

from tradenet.core.group.protocol.members import name_of
from tradenet.core.trading.advice import Side
from tradenet.tools.simulator.simulated_group import GroupSetup, SimulatedGroup
from tradenet.tools.simulator.timeline import Timeline

Overheard = namedtuple("Overheard", "at_ms sender to message")


def group(**plan):
    """A group that has formed and come to rest, at a broker where orders rest."""
    world = SimulatedGroup(Timeline(seed=1), GroupSetup(**plan))
    world.broker.fill_chance = 0
    world.timeline.run(1000)
    return world


def place(world, quantity=1, within_ms=1000):
    id = world.advisor.advise(Side.BUY, quantity)
    world.run_until(lambda: id in world.advisor.orders, f"an answer to {id}", within_ms, step_ms=1)
    return world.advisor.orders[id]


def ask(world, make, who=None, within_ms=1000):
    who = who or world.operator
    call = who.call(make)
    world.run_until(lambda: call in who.answers, "an answer", within_ms)
    return who.answers[call]


def cast(world):
    """The Queen, the Backup in sync and the one that trails."""
    status = world.status()
    return world[status.queen], world[status.backups[0]], world[status.backups[1]]


def alarms(status):
    return [alarm.partition(":")[0] for alarm in status.alarms]


def overhear(world):
    """From now on, every message between members is added to the list that this returns."""
    heard, send = [], world.network.send

    def tapped(sender, to, message):
        heard.append(Overheard(world.timeline.now_ms, sender.machine.name, name_of(to), message))
        send(sender, to, message)

    world.network.send = tapped
    return heard


def review(machine):
    """It looks at everything now, as it does at each tick."""
    machine.process.feed_and_step(lambda core: setattr(core.context, "needs_review", True))


def lose(world, kind, sender=None):
    """From now on, messages of this kind are lost: those from one machine, or everybody's."""
    send = world.network.send

    def lossy(process, to, message):
        if not (isinstance(message, kind) and sender in (None, process.machine)):
            send(process, to, message)

    world.network.send = lossy
