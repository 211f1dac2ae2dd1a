"""The `peers` arbiter: the voters of roster v decide roster v+1 by single-decree Paxos.

Every request carries roster v itself. A voter that is behind learns it from there, and one that is ahead
answers with what it knows, so no voter ever treats a decided slot as empty.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from tradenet.core.group.arbiters.base import Arbiter, Learned
from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.members import MemberId, name_of
from tradenet.core.group.protocol.roster import Roster, choose_voters
from tradenet.core.group.protocol.storage import NO_BALLOT, Ballot, Storage, Votes

FIRST_RETRY_MS = 100
LAST_RETRY_MS = 3200


@dataclass(slots=True)
class Attempt:
    """A proposer's progress with one ballot."""

    ballot: Ballot
    roster: Roster
    retry_ms: int
    best_ballot: Ballot = NO_BALLOT
    promised: set[MemberId] = field(default_factory=set)
    accepted: set[MemberId] | None = None  # None until a majority has promised.


class PaxosArbiter(Arbiter):
    """Plays both parts of Paxos: the proposer (`_pursue`, `_count`) and the voter (`_vote`)."""

    name = "peers"

    def __init__(self, context: MemberContext, storage: Storage, learned: Learned) -> None:
        super().__init__(context, storage, learned)
        self._attempt: Attempt | None = None
        self._attempts = 0
        self._round = 0

    def withdraw(self) -> None:
        super().withdraw()
        self._attempt, self._attempts = None, 0

    def bid(self, held_index: int | None) -> Roster | None:
        """Bid to be Queen or, failing that, to finish the roster that this voter last accepted.

        A dead Queen's last roster may have been decided unannounced, and may name a successor.
        """
        return super().bid(held_index) or self._votes.accepted

    def choose_voters(
        self, members: Sequence[MemberId], alive: Collection[MemberId], long_dead: Collection[MemberId]
    ) -> tuple[MemberId, ...]:
        return choose_voters(self.roster, members, alive, long_dead)

    def can_decide(self, alive: Collection[MemberId]) -> bool:
        return self.roster.is_majority(alive)

    def alarm(self, alive: Collection[MemberId]) -> str | None:
        roster = self.roster
        if not roster.is_majority(alive):
            missing = " or ".join(name_of(id) for id in roster.voters if id not in alive)
            return f"no-majority: most of the voters are out of reach; waiting for {missing}"
        if len(roster.voters) == 1 and roster.in_sync:
            return "no-failover: the Queen is the only voter; add a witness or a third manager"
        return None

    def tick(self) -> None:
        if self.proposal and self._attempt and self._context.clock.now_ms >= self._attempt.retry_ms:
            self._pursue(self.proposal)

    def receive(self, sender: MemberId, message: m.Vote) -> None:
        if isinstance(message, m.Prepare | m.Accept):
            self._vote(sender, message)
        elif self._attempt is not None and message.base_version == self.roster.version:
            self._count(self._attempt, sender, message)

    def _vote(self, sender: MemberId, request: m.Prepare | m.Accept) -> None:
        """Answer a proposer. A promise or an acceptance is on disk before it is sent."""
        self.learn(request.base)
        votes, version, ballot = self._votes, request.base.version, request.ballot
        if version < votes.roster.version:
            self._context.send(sender, m.Decided(votes.roster))
        elif ballot < votes.promised:
            self._send(sender, m.Outbid(version, votes.promised))
        elif isinstance(request, m.Prepare):
            self._store(replace(votes, promised=ballot))
            self._send_when_stored(sender, m.Promise(version, ballot, votes.accepted_ballot, votes.accepted))
        else:
            self._store(Votes(votes.roster, ballot, ballot, request.roster))
            self._send_when_stored(sender, m.Accepted(version, ballot))

    def _pursue(self, roster: Roster) -> None:
        """Start phase 1 with a higher ballot, and set the time at which to try again."""
        context = self._context
        self._round = max(self._round, self._votes.promised[0]) + 1
        wait_ms = min(FIRST_RETRY_MS << min(self._attempts, 8), LAST_RETRY_MS)
        if context.me in self.roster.precedence:  # Rivals retry out of step.
            wait_ms += wait_ms * self.roster.precedence.index(context.me) // 2
        self._attempts += 1
        self._attempt = Attempt(
            (self._round, context.me, self._starts), roster, context.clock.now_ms + wait_ms
        )
        self._ask_voters(m.Prepare(self.roster, self._attempt.ballot))

    def _count(self, attempt: Attempt, sender: MemberId, answer: m.Promise | m.Accepted | m.Outbid) -> None:
        """Count a voter's answer. A majority of promises starts phase 2, and one of acceptances decides."""
        if isinstance(answer, m.Outbid):
            self._round = max(self._round, answer.ballot[0])
        elif answer.ballot != attempt.ballot:
            return
        elif isinstance(answer, m.Promise) and attempt.accepted is None:
            attempt.promised.add(sender)
            if answer.accepted is not None and answer.accepted_ballot > attempt.best_ballot:
                attempt.best_ballot, attempt.roster = answer.accepted_ballot, answer.accepted
            if self.roster.is_majority(attempt.promised):
                attempt.accepted = set()
                self._ask_voters(m.Accept(self.roster, attempt.ballot, attempt.roster))
        elif isinstance(answer, m.Accepted) and attempt.accepted is not None:
            attempt.accepted.add(sender)
            if self.roster.is_majority(attempt.accepted):
                self.learn(attempt.roster)

    def _ask_voters(self, request: m.Prepare | m.Accept) -> None:
        for voter in request.base.voters:
            self._send(voter, request)

    def _send_when_stored(self, to: MemberId, message: m.Vote) -> None:
        self._context.disk.then(lambda: self._send(to, message))

    def _send(self, to: MemberId, message: m.Vote) -> None:
        if to == self._context.me:
            self.receive(to, message)
        else:
            self._context.send(to, message)
