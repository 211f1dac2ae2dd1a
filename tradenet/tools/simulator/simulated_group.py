"""A whole group with its broker and advisors. Scripts drive one by hand; `storm` drives one at random."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tradenet.core.group.arbiters.rank import RankArbiter
from tradenet.core.group.manager import TICK_MS
from tradenet.core.group.member_context import Sizes
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.protocol.storage import genesis
from tradenet.core.group.queen import Queen
from tradenet.core.group.settings import Settings
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.limits import Limits
from tradenet.tools.simulator.advice_register import AdviceRegister
from tradenet.tools.simulator.advisor import Advisor
from tradenet.tools.simulator.auditor import Auditor
from tradenet.tools.simulator.broker import SimulatedBroker
from tradenet.tools.simulator.broker_account import BrokerAccount
from tradenet.tools.simulator.environment import GroupEnvironment
from tradenet.tools.simulator.etcd import SimulatedEtcd
from tradenet.tools.simulator.machine import Machine
from tradenet.tools.simulator.market import VENUES, QuoteMode, plain_stock
from tradenet.tools.simulator.network import SimulatedNetwork
from tradenet.tools.simulator.parent_audit import ADVISORS, HELD, ParentAudit
from tradenet.tools.simulator.random_algo_advice import ParentAdvisor
from tradenet.tools.simulator.timeline import Timeline, Violation


@dataclass(frozen=True)
class GroupSetup:
    """What a simulated group is made of: its members, arbiter, broker, limits and settings."""

    name: str = "X"
    managers: int = 3
    witnesses: int = 0
    arbiter: str = "peers"
    dedup: bool = False
    shared_login: bool = False
    broker_rate: int = 0
    has_parents: bool = False  # Algorithms and intentions, at several venues.
    limits: Limits = field(default_factory=Limits)
    account: BrokerAccount | None = field(default=None, repr=False)  # With a past. None is an empty one.
    tick_ms: int = TICK_MS
    latest_start_ms: int | None = 0  # Members but the founder join at random until then. None: nobody starts.
    settings: Settings = field(default_factory=Settings)
    sizes: Sizes = field(default_factory=Sizes)


class SimulatedGroup:
    """Builds a group's machines, network, broker, auditor and advisors, and starts the members."""

    def __init__(self, timeline: Timeline, setup: GroupSetup, register: AdviceRegister | None = None) -> None:
        self.timeline, self.name, self.settings, self.limits = (
            timeline,
            setup.name,
            setup.settings,
            setup.limits,
        )
        self.keeps_promises = setup.arbiter != "none"
        self.register = register or AdviceRegister()
        self.account = setup.account or BrokerAccount(timeline)
        parents = None
        if setup.has_parents:
            self.account.stocks[HELD] = plain_stock(HELD, QuoteMode.LIVE)
            parents = ParentAudit(self.keeps_promises)
        self.auditor = Auditor(
            timeline, setup.name, self.keeps_promises, self.account, self.register, parents
        )
        self.broker = SimulatedBroker(timeline, setup.dedup, self.account, self.auditor)
        self.network, self.etcd = SimulatedNetwork(timeline), SimulatedEtcd(timeline)
        self.environment = self._environment(setup)
        self.has_had_wrong_date = False
        self.managers = [self._machine(f"m{n + 1}", Role.MANAGER, setup) for n in range(setup.managers)]
        self.witnesses = [self._machine(f"w{n + 1}", Role.WITNESS, setup) for n in range(setup.witnesses)]
        self.machines = self.managers + self.witnesses
        self.advisor = self.add_advisor("ada")
        self.operator = self.add_advisor("m1", Role.MANAGER)
        self.parent_advisor = (
            ParentAdvisor(timeline, [self.add_advisor(name) for name in ADVISORS], parents)
            if parents
            else None
        )
        founder = self.managers[0]
        founder.storage.store(genesis(founder.member, setup.limits, timeline.wall_ms))
        if setup.latest_start_ms is not None:
            founder.start()
            for machine in self.machines[1:]:
                timeline.after(timeline.between(0, setup.latest_start_ms), machine.start)

    def __getitem__(self, name: str) -> Machine:
        return next(machine for machine in self.machines if machine.name == name)

    @property
    def queen_machine(self) -> Machine | None:
        """The machine whose Queen leads the highest epoch."""
        reigns = [(m.process.core.roster.epoch, m) for m in self.managers if m.process and m.is_queen]
        return max(reigns, key=lambda reign: reign[0])[1] if reigns else None

    @property
    def queen(self) -> Queen | None:
        machine = self.queen_machine
        return machine.process.core.queen if machine and machine.process else None

    @property
    def is_united(self) -> bool:
        """Whether every member is up, follows one Queen, and has nothing of another's left to hand over."""
        cores = [machine.process.core for machine in self.machines if machine.process]
        is_whole = all(core.directory.find(machine.id) for core in cores for machine in self.machines)
        partings = [machine.storage.votes().estranged_at for machine in self.managers]
        partings += [core.arbiter.estranged_at for core in cores if isinstance(core.arbiter, RankArbiter)]
        is_estranged = any(index is not None for index in partings)  # A slow disk may not say so yet.
        return (
            len(cores) == len(self.machines)
            and len({core.roster for core in cores}) == 1
            and is_whole
            and not is_estranged
        )

    def add_advisor(self, name: str, role: Role = Role.ADVISOR, may_halt: bool = False) -> Advisor:
        return Advisor(self.environment, self.managers, name, role, may_halt)

    def take_wrong_date(self) -> bool:
        """Claim the right to give a clock a wrong date. Return whether it was granted.

        An account's days are audited, so there it happens once, and only when a true date is in the journal.
        Otherwise nobody could tell which date is the true one.
        """
        if self.account.has_past and (self.has_had_wrong_date or not self.auditor.has_date):
            return False
        self.has_had_wrong_date = True
        self.auditor.knowledge.misdate()
        return True

    def status(self, name: str | None = None) -> q.GroupStatus | None:
        """Return the group's status as the named member sees it, or else as the Queen does."""
        machine = self[name] if name else self.queen_machine
        return machine.process.core.status(0) if machine and machine.process else None

    def is_trading(self) -> bool:
        status = self.status()
        return status is not None and status.trading

    def run_until(self, condition: Callable[[], object], what: str, within_ms: int, step_ms: int = 5) -> int:
        """Run until the condition holds, and return how long it took. Raise `Violation` if it is late."""
        began_ms = self.timeline.now_ms
        while not condition():
            if self.timeline.now_ms - began_ms >= within_ms:
                raise Violation(f"stuck: {what} did not happen within {within_ms} ms ({self.status()})")
            self.timeline.run(step_ms)
        return self.timeline.now_ms - began_ms

    def _environment(self, setup: GroupSetup) -> GroupEnvironment:
        return GroupEnvironment(
            group_name=setup.name,
            arbiter=setup.arbiter,
            settings=setup.settings,
            sizes=setup.sizes,
            tick_ms=setup.tick_ms,
            timeline=self.timeline,
            network=self.network,
            etcd=self.etcd,
            broker=self.broker,
            account=self.account,
            auditor=self.auditor,
            register=self.register,
        )

    def _machine(self, name: str, role: Role, setup: GroupSetup) -> Machine:
        login = "shared" if setup.shared_login else name
        venues = VENUES if setup.has_parents else ()
        capabilities = BrokerCapabilities(
            login,
            dedup=setup.dedup,
            rate=setup.broker_rate,
            session_timeout_ms=1500,
            venues=venues,
            offers_holdings=self.account.has_past,
            gives_holdings=self.account.has_past,
        )
        return Machine(
            self.environment, name, role, capabilities if role == Role.MANAGER else BrokerCapabilities()
        )
