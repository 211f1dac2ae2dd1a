"""Checks who may ask the Queen for what, and carries the requests out. The paper's TradeAdviseListener."""

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.group.account_statements import history_page, statement
from tradenet.core.group.member_context import Client, MemberContext
from tradenet.core.group.order_subscribers import MAX_ORDERS_A_MESSAGE, pages
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.log import Certified, Revoked, SignedBatch
from tradenet.core.group.protocol.members import (
    TRADERS,
    Credential,
    Member,
    MemberId,
    Role,
    check_name,
    name_of,
)
from tradenet.core.group.queen import Queen
from tradenet.core.group.route_requests import RouteRequests
from tradenet.core.trading.advice import check_id
from tradenet.core.trading.algo_plan import changed_plan
from tradenet.core.trading.desk.advice_admission import Arrival
from tradenet.core.trading.desk.desk import halt_reason
from tradenet.core.trading.limits_table import check_limits
from tradenet.core.trading.order import Order
from tradenet.core.trading.state.records import LimitsSet, Resumed
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, Refused

MANAGERS = (Role.MANAGER,)

PERMISSIONS: dict[type, tuple[tuple[Role, ...], str]] = {
    q.AskStatus: (tuple(Role), "ask for the status"),
    q.Advise: (TRADERS, "advise"),
    q.Replace: (TRADERS, "replace orders"),
    q.CancelOrder: (TRADERS, "cancel orders"),
    q.Pause: (TRADERS, "pause orders"),
    q.AskRoute: (TRADERS, "ask for routes"),
    q.AskOrders: (TRADERS, "list orders"),
    q.AskAccount: (TRADERS, "see the account"),
    q.AskPrice: (TRADERS, "ask for prices"),
    q.AskLimits: (TRADERS, "see the limits"),
    q.Watch: (TRADERS, "watch orders"),
    q.Resolve: (MANAGERS, "resolve orders"),
    q.ResolveFilled: (MANAGERS, "resolve orders"),
    q.AskHistory: (TRADERS, "see the history"),
    q.SetLimits: (MANAGERS, "change limits"),
    q.Halt: (MANAGERS, "halt trading"),
    q.Resume: (MANAGERS, "resume trading"),
    q.Revoke: (MANAGERS, "revoke members"),
    q.Handover: (MANAGERS, "ask for a handover"),
    q.ForceTakeover: (MANAGERS, "force a takeover"),
}


class Proof(Struct, frozen=True):
    """The evidence that a member gave some advice: its certificates, and the batch that it signed."""

    chain: tuple[bytes, bytes]
    batch: q.Batch


def forbid(caller: Credential, request: q.Request) -> q.Reply | None:
    """Return the refusal of a request that the caller's role does not allow, or None if it is allowed."""
    roles, what = PERMISSIONS[type(request)]
    if caller.role in roles or (caller.may_halt and isinstance(request, q.Halt | q.Resume)):
        return None
    allowed = " and ".join(f"{role}s" for role in roles)
    return _refusal(request, f"only {allowed} may {what}, and {caller.name} has the role {caller.role}")


def _refusal(request: q.Request, reason: str) -> q.Reply:
    if isinstance(request, q.Call):
        return q.Refusal(request.call, reason)
    return q.Forbidden(_id_of(request), reason)


def _id_of(request: q.Advise | q.Replace) -> str:
    return request.advice.id if isinstance(request, q.Advise) else request.id


class RequestHandler:
    """Turns clients' requests into work for one Queen. Answers from the journal wait for her next commit."""

    def __init__(self, context: MemberContext, queen: Queen) -> None:
        self._context, self._clock, self._queen = context, context.clock, queen
        self._desk, self._subscribers = queen.desk, queen.subscribers
        self._handover_calls: list[tuple[Client, q.Handover]] = []
        self._certified: set[MemberId] = set()
        self._route_requests = RouteRequests(context, queen.desk, queen.algo_engine)

    def admit(self, caller: Credential) -> str | None:
        """Journal a client that is new, or return why it may not connect.

        This also sees a revocation that is not committed yet.
        """
        known = self._queen.replica.directory.find(caller.id)
        return self._queen.admit(known or Member(caller))

    def receive(self, client: Client, caller: Credential, request: q.Request) -> None:
        """Queue advice or carry out a call, whose permission `forbid` has checked. A failure is answered."""
        try:
            if isinstance(request, q.Advise):
                known = self._desk.queue_advice(request.advice, caller.name, request.advised_ms)
                self._subscribers.follow(client, request.advice.id, known)
            elif isinstance(request, q.Replace):
                self._replace(client, caller, request)
            else:
                self._call(client, caller, request)
        except Refused as refusal:
            self._subscribers.answer(client, _refusal(request, printable(str(refusal))))
        except BadInput as fault:
            reason = printable(str(fault))
            reply = (
                q.Refusal(request.call, reason)
                if isinstance(request, q.Call)
                else q.Conflict(_id_of(request), reason)
            )
            self._subscribers.answer(client, reply)

    def keep_proof(self, caller: Credential, proof: Proof) -> None:
        """Journal the signature of a batch that holds new advice, ahead of every decision on that advice."""
        wall_ms = self._clock.wall_ms
        if caller.id not in self._certified:
            self._certified.add(caller.id)
            self._queen.record(Certified(wall_ms, proof.chain))
        self._queen.record(SignedBatch(wall_ms, caller.name, proof.batch.body, proof.batch.signature))

    def review(self) -> None:
        """Answer the route requests that are due, and refuse the calls for a handover that has timed out.

        A handover that succeeds is answered by the next Queen, when the client asks her.
        """
        self._route_requests.review()
        if self._queen.reconfiguration.handover is None:
            for client, request in self._handover_calls:
                reason = f"{request.name or 'the first Backup'} did not catch up in time"
                self._context.reply(client, q.Refusal(request.call, reason))
            self._handover_calls.clear()

    def _call(self, client: Client, caller: Credential, request: q.Call) -> None:
        desk, wall_ms, by = self._desk, self._clock.wall_ms, caller.name
        answers: list[q.Reply] = [q.Done(request.call)]
        match request:
            case q.CancelOrder():
                found = self._own(caller, request.id, "cancel")
                if isinstance(found, Order) and found.parent and found.is_open:
                    desk.cancel(found.parent, by)  # It would only place another.
                desk.cancel(request.id, by)
                self._subscribers.follow(client, request.id, desk.ledger.get(request.id))
            case q.Pause():
                self._own(caller, request.id, "pause")
                desk.pause(request.id, request.is_paused, by)
            case q.AskRoute():
                answers = []
                self._route_requests.add(client, request)
            case q.Resolve():
                desk.resolve(request.id, by)
                self._subscribers.follow(client, request.id, desk.ledger.get(request.id))
            case q.ResolveFilled():
                desk.resolve_filled(request.id, request.quantity, request.price, by)
                self._subscribers.follow(client, request.id, desk.ledger.get(request.id))
            case q.Watch():
                self._subscribers.watchers.add(client)
            case q.AskOrders():
                answers = self._order_pages(request)
            case q.AskAccount():
                answers = [statement(request.call, desk, wall_ms)]
            case q.AskHistory():
                answers = [history_page(request, desk, self._queen.replica)]
            case q.AskPrice():
                answers = []  # It is not from the journal, so it needs no commit.
                self._context.reply(
                    client, q.Price(request.call, *desk.instrument_data.glance(request.instrument))
                )
            case q.AskLimits():
                answers = [q.CurrentLimits(request.call, desk.ledger.state.limits)]
            case q.SetLimits():
                check_limits(request.limits)
                desk.draft.record(LimitsSet(wall_ms, request.limits, by))
            case q.Halt():
                if caller.role == Role.MANAGER or not desk.ledger.state.halted:
                    desk.halt(f"by {by}", by)
                if request.cancel_all:
                    desk.cancel_all(by)
            case q.Resume():
                self._check_may_resume(caller)
                desk.draft.record(Resumed(wall_ms, by))
            case q.Revoke():
                self._revoke(request, by)
            case q.Handover() if not self._has_handed_over(request):
                self._begin_handover(client, request)
                answers = []
        for answer in answers:
            self._subscribers.answer(client, answer)

    def _check_may_resume(self, caller: Credential) -> None:
        """Raise `Refused` unless the caller may resume trading.

        A member who was granted the halt switch may undo its own halt, and nothing else.
        """
        state = self._desk.ledger.state
        if caller.role == Role.MANAGER:
            return
        if state.halted not in ("", halt_reason(f"by {caller.name}")):
            raise Refused(f"{state.halted}, and only a manager may end a halt that is not its own")
        if state.notice or state.conflict:
            raise Refused("resuming clears an alarm, which only a manager may do")

    def _own(self, caller: Credential, id: str, verb: str) -> Order | Arrival:
        """Return the order or the waiting advice with this id, or raise `Refused` if it is not the caller's.

        A manager may act on any that the group placed.
        """
        found = self._desk.find(id)
        if not found.advisor:
            raise Refused(f"{id} was not placed by the group; {verb} it where it was placed")
        if found.advisor != caller.name and caller.role != Role.MANAGER:
            raise Refused(f"{id} belongs to {found.advisor}; an advisor may {verb} only its own orders")
        return found

    def _replace(self, client: Client, caller: Credential, request: q.Replace) -> None:
        check_id(request.id)
        target = self._own(caller, request.target, "replace")
        if isinstance(target, Order) and target.parent:
            raise Refused(f"{target.id} is a child; replace its parent, {target.parent}")
        quantity = target.quantity if isinstance(target, Order) else target.advice.quantity
        advice = replace(
            target.as_advised,
            id=request.id,
            limit=target.advice.limit if request.limit is None else request.limit,
            quantity=quantity if request.quantity is None else request.quantity,
            expires_ms=request.expires_ms,
            plan=changed_plan(target.advice.plan, request.terms),
        )
        known = self._desk.queue_advice(advice, caller.name, request.advised_ms, replaces=request.target)
        self._subscribers.follow(client, request.id, known)

    def _revoke(self, request: q.Revoke, by: str) -> None:
        name, queen = request.name, self._queen
        check_name(name)
        directory = queen.replica.directory
        member = directory.members.get(name)
        if member is None and not request.invited and name not in directory.revoked:
            raise Refused(
                f"the group has no member {name}; void an unused invitation from the home that made it"
            )
        if name == self._context.name:
            raise Refused(f"{name} is the Queen; hand over first")
        # Another revocation may be so recent that its member is still linked, and still a voter.
        staying = {id for id in queen.coordinator.alive() if directory.find(id) and name_of(id) != name}
        for roster in filter(None, (queen.arbiter.roster, queen.arbiter.proposal)):
            if (
                member is not None
                and member.credential.id in roster.voters
                and not roster.is_majority(staying)
            ):
                raise Refused(f"without {name}, no majority of the voters would be alive")
        queen.record(Revoked(self._clock.wall_ms, name, by))

    def _has_handed_over(self, request: q.Handover) -> bool:
        """Whether the handover has happened already. Raises `Refused` if it went to another manager."""
        if request.name == self._context.name:
            return True
        if request.epoch < self._queen.epoch and request.name:
            raise Refused(
                f"{self._context.name} became Queen meanwhile; ask again to hand over to {request.name}"
            )
        return request.epoch < self._queen.epoch

    def _begin_handover(self, client: Client, request: q.Handover) -> None:
        queen = self._queen
        available = {name_of(id): id for id in queen.reconfiguration.available(queen.replica.directory)}
        if request.name and request.name not in available:
            raise Refused(f"{request.name} is not a manager that the Queen can reach")
        if not available:
            raise Refused("there is no other manager to hand over to")
        queen.begin_handover(available.get(request.name))
        self._handover_calls.append((client, request))

    def _order_pages(self, request: q.AskOrders) -> list[q.Reply]:
        """List the open orders and today's: a page from the disk for each request, then those in memory."""
        ledger = self._desk.ledger
        changes = self._queen.replica.storage.changes(
            ledger.state.day_index, max(request.cursor, 0), MAX_ORDERS_A_MESSAGE
        )
        orders = changes.orders if changes.checkpoint is None else changes.orders + ledger.in_memory()
        began_ms = self._desk.days.began_ms
        listed = [order for order in orders if order.is_open or order.updated_ms >= began_ms]
        if changes.checkpoint is None:
            return [q.OrderPage(request.call, listed, cursor=changes.cursor)]
        return [
            *(q.OrderPage(request.call, page) for page in pages(listed)),
            q.OrderPage(request.call, [], last=True),
        ]
