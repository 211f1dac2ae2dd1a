"""What surrounds the machines and advisors of one simulated group."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from tradenet.core.group.member_context import Sizes
from tradenet.core.group.settings import Settings
from tradenet.tools.simulator.advice_register import AdviceRegister
from tradenet.tools.simulator.auditor import Auditor
from tradenet.tools.simulator.broker import SimulatedBroker
from tradenet.tools.simulator.broker_account import BrokerAccount
from tradenet.tools.simulator.etcd import SimulatedEtcd
from tradenet.tools.simulator.network import SimulatedNetwork
from tradenet.tools.simulator.timeline import Timeline


@dataclass(slots=True, kw_only=True)
class GroupEnvironment:
    """The group's configuration, the services that its members reach, and the auditor that they report to."""

    group_name: str
    arbiter: str
    settings: Settings
    sizes: Sizes
    tick_ms: int  # A storm lengthens it once its faults have ended.
    timeline: Timeline
    network: SimulatedNetwork
    etcd: SimulatedEtcd
    broker: SimulatedBroker
    account: BrokerAccount
    auditor: Auditor
    register: AdviceRegister
    client_numbers: Iterator[int] = field(default_factory=count)
