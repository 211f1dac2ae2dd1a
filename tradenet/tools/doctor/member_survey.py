"""Calls on every member whose address is known, as any command would, and notes what it says."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

import trio

from tradenet.core.group.protocol.members import TRADERS, Credential
from tradenet.core.group.protocol.requests import (
    AskAccount,
    AskStatus,
    GroupStatus,
    LeaderHint,
    Refusal,
    Statement,
)
from tradenet.home.joined_groups import Membership, dialable
from tradenet.mesh.hello import is_about_versions
from tradenet.mesh.link import Link, LinkClosed, LinkRefused
from tradenet.mesh.link_manager import Mesh
from tradenet.mesh.service import CLIENT

ANSWER_SECONDS = 5.0
RECORDS_SECONDS = 2.0
MAX_ADDRESSES = 128


@dataclass(frozen=True)
class MemberReply:
    """What the member at one address has said."""

    member: Credential
    leader_hint: LeaderHint
    status: GroupStatus
    link: Link


@dataclass(frozen=True)
class Silence:
    """Why no member answered at one address."""

    reason: str
    is_refusal: bool = False  # A member is there, and one of us will not have the other.
    is_other_version: bool = False  # That is why.
    is_vacant: bool = False  # The machine itself says that nothing listens there.


@dataclass
class MemberSurvey:
    """What was found at all the known addresses."""

    visits: dict[str, MemberReply | Silence] = field(default_factory=dict)  # By address.
    ahead_ms: dict[str, int] = field(default_factory=dict)  # Our clock, of each member's.
    wants_statement: bool = False  # A Queen answers, and this member may see the account.
    statement: Statement | None = None

    @property
    def answers(self) -> dict[str, MemberReply]:
        return {each.member.name: each for each in self.visits.values() if isinstance(each, MemberReply)}

    @property
    def best(self) -> MemberReply | None:
        """The reply of the latest epoch, which is the Queen's if she answered."""
        answers = self.answers.values()
        return max(answers, key=lambda each: (each.leader_hint.epoch, each.leader_hint.leading), default=None)

    @property
    def addresses(self) -> dict[str, tuple[str, ...]]:
        """The addresses of the managers and witnesses, by name."""
        told = self.best.leader_hint.addresses if self.best else {}
        return {name: dialable(addresses) for name, addresses in told.items()}

    @property
    def has_other_version(self) -> bool:
        return any(isinstance(each, Silence) and each.is_other_version for each in self.visits.values())

    @property
    def is_deserted(self) -> bool:
        """Whether every known address refuses connections, so that no daemon runs. Silence is no proof."""
        return all(isinstance(each, Silence) and each.is_vacant for each in self.visits.values())


async def take_survey(mesh: Mesh, membership: Membership) -> MemberSurvey:
    survey = MemberSurvey()
    await _visit_all(mesh, membership.peers(), survey)
    unseen = (addresses for name, addresses in survey.addresses.items() if name not in survey.answers)
    await _visit_all(mesh, chain(*unseen), survey)
    with trio.move_on_after(RECORDS_SECONDS):
        while not survey.ahead_ms.keys() >= survey.answers.keys() - {membership.name}:
            await trio.sleep(0.05)
            survey.ahead_ms = _clocks(mesh)
    survey.ahead_ms.pop(membership.name, None)
    if (best := survey.best) is not None and best.leader_hint.leading and membership.role in TRADERS:
        survey.wants_statement, survey.statement = True, await _ask_statement(best.link)
    return survey


async def _ask_statement(link: Link) -> Statement | None:
    with trio.move_on_after(ANSWER_SECONDS), suppress(LinkClosed):
        link.send(AskAccount(1))
        while True:
            for reply in await link.receive():
                if isinstance(reply, Statement | Refusal):
                    return reply if isinstance(reply, Statement) else None
    return None


async def _visit_all(mesh: Mesh, addresses: Iterable[str], survey: MemberSurvey) -> None:
    async def visit(address: str) -> None:
        survey.visits[address] = await _visit(mesh, address)

    async with trio.open_nursery() as nursery:
        for address in addresses:
            if address not in survey.visits and len(survey.visits) < MAX_ADDRESSES:
                survey.visits[address] = Silence("")  # Keeps its place in the order.
                nursery.start_soon(visit, address)


async def _visit(mesh: Mesh, address: str) -> MemberReply | Silence:
    """Ask one address for the group's status.

    The link is left open, since records come beside it. It ends with the mesh.
    """
    try:
        with trio.move_on_after(ANSWER_SECONDS):
            link = await mesh.dial(address, CLIENT)
            link.send(AskStatus(0))
            leader_hint = None
            while True:
                for reply in await link.receive():
                    if isinstance(reply, LeaderHint):
                        leader_hint = reply
                    elif isinstance(reply, GroupStatus) and leader_hint is not None:
                        return MemberReply(link.peer, leader_hint, reply, link)
    except LinkRefused as refusal:
        reason = f"refused at {address}: {refusal}"
        return Silence(reason, is_refusal=True, is_other_version=is_about_versions(refusal))
    except LinkClosed as error:
        return Silence(str(error), is_vacant=_is_vacancy(error))
    return Silence(f"cannot reach {address}: it does not answer")


def _is_vacancy(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ConnectionRefusedError):
        error = error.__cause__
    return error is not None


def _clocks(mesh: Mesh) -> dict[str, int]:
    """Return how far our clock is ahead of each member's.

    A record's sequence is its author's clock when it was signed, and its age is counted on the way.
    """
    wall_ms, now_ms = _wall_ms(), int(trio.current_time() * 1000)
    return {
        entry.member.name: wall_ms - (entry.record.sequence + now_ms - entry.born_ms)
        for entry in mesh.records.offering(CLIENT)
    }


def _wall_ms() -> int:
    return time.time_ns() // 1_000_000
