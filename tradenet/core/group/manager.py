"""The entry point of the group protocol: one manager or witness, as a state machine.

A witness is a manager without a journal or a broker. The driver sets the clock, calls the `on_` methods with
what has happened, and then calls `step` for what to do. The daemon and the fault simulator are two such
drivers.
"""

from collections.abc import Sequence

from tradenet.core.group.arbiters.paxos import PaxosArbiter
from tradenet.core.group.broker_policy import BrokerPolicy
from tradenet.core.group.member_context import Client, Effects, MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.old_clients import for_old_client, from_old_client
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import VOTING, Credential, Directory, MemberId
from tradenet.core.group.protocol.release_info import THIS_RELEASE, Release, upgrade_first
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Published, Storage
from tradenet.core.group.queen import Queen
from tradenet.core.group.request_handler import Proof, forbid
from tradenet.core.group.role_state import RoleState
from tradenet.core.group.status import describe
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.release_levels import FIRST_LEVEL
from tradenet.core.trading.timing import NEVER_MS

TICK_MS = 20  # The driver calls `step` at least this often.


class Manager:
    """Passes each event to the part that handles it, and sends the heartbeats and the leader hints.

    `RoleState` has all that depends on whether this node is Queen or Backup.
    """

    def __init__(
        self,
        context: MemberContext,
        storage: Storage,
        capabilities: b.BrokerCapabilities,
        arbiter: str = "peers",
    ) -> None:
        self.context, self.clock = context, context.clock
        self.coordinator = SynchronizationCoordinator(context)
        self.releases = MemberReleases(context, self.coordinator)
        self.broker = BrokerPolicy(context, self.coordinator, capabilities)
        self.role_state = RoleState(context, storage, self.coordinator, self.releases, self.broker, arbiter)
        self.arbiter, self.replica = self.role_state.arbiter, self.role_state.replica
        self.published = storage.published()
        self._clients: dict[Client, Credential] = {}
        self._old_clients: set[Client] = set()
        self._reviewed_ms = self._heartbeat_ms = self._hinted_ms = NEVER_MS
        self._heartbeat: m.Heartbeat | None = None
        self._leader_hint: q.LeaderHint | None = None

    @property
    def queen(self) -> Queen | None:
        return self.role_state.queen

    @property
    def has_stopped(self) -> bool:
        return self.role_state.has_stopped

    @property
    def roster(self) -> Roster:
        return self.arbiter.roster

    @property
    def directory(self) -> Directory:
        return self.published.directory

    def stop(self) -> None:
        """Begin to leave the group gracefully. The driver goes on stepping until `has_stopped`."""
        self.role_state.stop()

    def status(self, call: int) -> q.GroupStatus:
        facts = (
            self.arbiter,
            self.published,
            self.coordinator,
            self.releases,
            self.queen,
            self.broker.trouble,
        )
        return describe(call, self.context, *facts)

    def objection(self, credential: Credential) -> str | None:
        """Return why this member may not connect, or None if it may."""
        return self.directory.objection(credential, self.clock.wall_ms, may_be_stale=self.queen is None)

    def on_stored(self) -> None:
        """Note that the last batch of `Effects.writes` is synced."""
        self.context.disk.stored()

    def on_link_up(self, credential: Credential, release: Release = THIS_RELEASE) -> None:
        """Note a new link to another manager's or witness's daemon."""
        self.releases.note(credential, release)
        self.coordinator.link_up(credential)
        self._heartbeat, self.context.needs_review = None, True
        self._expel_outdated()

    def on_link_down(self, id: MemberId) -> None:
        self.coordinator.link_down(id, self.roster)
        self.context.needs_review = True

    def on_message(self, sender: MemberId, message: m.Message) -> None:
        """Handle a message from another manager or witness."""
        if sender not in self.coordinator.linked:
            return
        match message:
            case m.Replication():
                self.role_state.receive(sender, message)
            case m.Heartbeat():
                self._on_heartbeat(sender, message)
            case m.Decided():
                self.arbiter.learn(message.roster)
            case m.Members():
                self._on_published(message.published)
            case _:
                if isinstance(self.arbiter, PaxosArbiter):
                    self.arbiter.receive(sender, message)

    def on_broker(self, event: b.Event) -> None:
        if isinstance(event, b.Connected | b.Disconnected | b.Probed):
            self.broker.on_event(event)
        if (queen := self.role_state.queen) is not None:
            queen.desk.on_broker(event)
            queen.algo_engine.on_broker(event)

    def on_client(self, client: Client, credential: Credential, release: Release = THIS_RELEASE) -> None:
        """Note a new link from a client, and tell it who leads."""
        self._clients[client] = credential
        if release.level == FIRST_LEVEL:
            self._old_clients.add(client)
        if self._is_admitted(client, credential):
            self.context.reply(client, self._current_hint())

    def on_client_gone(self, client: Client) -> None:
        self._old_clients.discard(client)
        if self._clients.pop(client, None) is not None and self.queen is not None:
            self.queen.subscribers.forget(client)

    def on_requests(self, client: Client, requests: Sequence[q.Request], proof: Proof | None = None) -> None:
        """Handle a client's requests.

        `proof` is for those that came as one batch, whose signature the driver has checked.
        """
        caller = self._clients.get(client)
        if caller is None or not self._is_admitted(client, caller):
            return
        waiting = len(self.queen.desk.inbox) if self.queen else 0
        for request in requests:
            self._on_request(client, caller, request)
        if proof and self.queen and self.role_state.request_handler and len(self.queen.desk.inbox) > waiting:
            self.role_state.request_handler.keep_proof(caller, proof)
        if self.queen is not None and self.queen.subscribers.waiting(client) > q.MAX_WAITING_ADVICE:
            self._expel(client, f"more than {q.MAX_WAITING_ADVICE} advice unanswered on one link")

    def step(self) -> Effects:
        """Do the work that the events and the clock have made due, and return the effects to carry out.

        The work on orders is done at every step. The review of timeouts and roles is done once a tick, or
        sooner if an event has set `needs_review`.
        """
        context = self.context
        self.role_state.work()
        if context.needs_review or self.clock.since(self._reviewed_ms) >= TICK_MS:
            context.needs_review, self._reviewed_ms = False, self.clock.now_ms
            self._review()
            self.role_state.work()
        effects, context.effects = context.effects, Effects()
        if old := self._old_clients:
            effects.replies = [
                (to, for_old_client(each) if to in old else each) for to, each in effects.replies
            ]
        effects.writes = context.disk.take()
        return effects

    def _is_admitted(self, client: Client, caller: Credential) -> bool:
        """Whether a client may stay. A Queen journals one that is new, and expels one that she objects to."""
        objection = self.role_state.request_handler.admit(caller) if self.role_state.request_handler else None
        if objection is not None:
            self._expel(client, objection)
        return objection is None

    def _on_request(self, client: Client, caller: Credential, request: q.Request) -> None:
        context = self.context
        if (refusal := forbid(caller, request)) is not None:
            context.reply(client, refusal)
        elif isinstance(request, q.AskStatus):
            context.reply(client, self.status(request.call))
        elif isinstance(request, q.ForceTakeover):
            self.role_state.force(client, caller, request.call)
        elif self.queen is None or self.role_state.request_handler is None:
            return
        elif (level := q.level_of(request)) > self.queen.replica.level:
            directory = self.queen.replica.directory
            outdated, absent = self.releases.outdated(directory, level), self.releases.absent(directory)
            context.reply(client, upgrade_first(request, outdated, absent))
        else:
            if client in self._old_clients:
                request = from_old_client(request, self.queen.replica.ledger.state.limits)
            self.role_state.request_handler.receive(client, caller, request)

    def _on_heartbeat(self, sender: MemberId, heartbeat: m.Heartbeat) -> None:
        """Note that a peer is alive, and send it the roster or the directory if it is behind."""
        if heartbeat.arbiter != self.arbiter.name:
            self._expel(
                sender, f"one of us has the arbiter {heartbeat.arbiter}, the other {self.arbiter.name}"
            )
            return
        self.coordinator.on_heartbeat(sender, heartbeat, self.roster)
        if not self.arbiter.keeps_promises:
            self.role_state.count_queens()
        if heartbeat.roster_rank < self.roster.rank:
            self.context.send(sender, m.Decided(self.roster))
        if heartbeat.directory_version < self.published.version:
            self.context.send(sender, m.Members(self.published))

    def _on_published(self, published: Published) -> None:
        """Adopt a newer committed directory and level, and expel whoever they shut out."""
        if published.version <= self.published.version:
            return
        if published.level > self.published.level:
            self.context.announce(f"the group is at level {published.level}")
        self.published, self.context.needs_review = published, True
        self.context.disk.write(published)
        parties: list[tuple[Client | MemberId, Credential]] = [*self._clients.items()]
        parties += [(id, peer.credential) for id, peer in self.coordinator.linked.items()]
        for party, credential in parties:
            if (objection := self.objection(credential)) is not None:
                self._expel(party, objection)
        self._expel_outdated()
        if self.queen is not None:
            self.coordinator.broadcast(m.Members(published))

    def _expel_outdated(self) -> None:
        """Expel the peers whose release is below the group's committed level.

        An uncommitted rise does not count: if it is lost, the older members may be the ones who lead.
        """
        for id, peer in list(self.coordinator.linked.items()):
            release = self.releases.release_of(id)
            if release and (objection := release.objection(peer.credential, self.published.level)):
                self._expel(id, objection)

    def _review(self) -> None:
        self.role_state.review(self.directory)
        if self.queen is not None and self.queen.published is not None:
            self._on_published(self.queen.published)
        self._send_heartbeat()
        self._send_hint()

    def _send_heartbeat(self) -> None:
        context, settings = self.context, self.context.settings
        if context.disk.busy_ms >= settings.stall_timeout_ms:
            return  # It can neither vote nor acknowledge, so let the others count it as dead.
        heartbeat = m.Heartbeat(
            self.arbiter.name,
            self.roster.rank,
            self.published.version,
            leads=self.role_state.leads,
            hears_queen=self.coordinator.hears_queen,
            stopping=self.role_state.is_stopping,
            broker=self.broker.sight,
            broker_session=self.broker.capabilities.session,
            addresses=context.member.addresses,
            abandons=self.queen is not None and bool(self.role_state.abandoned),
            guards=self.releases.guards,
        )
        if heartbeat != self._heartbeat or self.clock.since(self._heartbeat_ms) >= settings.heartbeat_ms:
            self._heartbeat, self._heartbeat_ms = heartbeat, self.clock.now_ms
            self.coordinator.broadcast(heartbeat)

    def _current_hint(self) -> q.LeaderHint:
        addresses = {each.credential.name: each.addresses for each in self.directory.with_roles(*VOTING)}
        return q.LeaderHint(
            self.roster.epoch,
            self.queen is not None,
            addresses,
            self.broker.capabilities.account,
            self.published.level,
        )

    def _send_hint(self) -> None:
        leader_hint = self._current_hint()
        if leader_hint != self._leader_hint or self.clock.since(self._hinted_ms) >= q.LEADER_HINT_INTERVAL_MS:
            self._leader_hint, self._hinted_ms = leader_hint, self.clock.now_ms
            for client in self._clients:
                self.context.reply(client, leader_hint)

    def _expel(self, party: Client | MemberId, reason: str) -> None:
        """Have the driver close the link to a client or a peer, and forget it at once."""
        self.context.effects.expelled.append((party, reason))
        if isinstance(party, Client):
            self.on_client_gone(party)
        else:
            self.on_link_down(party)
