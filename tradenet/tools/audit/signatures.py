"""Shows that each order is what its advisor signed.

Whoever can write a journal can also work its hashes out again. An advisor's signature is beyond them.
"""

from collections import defaultdict

from msgspec.structs import replace

from tradenet.core.group.protocol import log as g
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Credential
from tradenet.core.trading.advice import Side
from tradenet.core.trading.algo_plan import Algo, changed_plan
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import Order
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.ledger import Ledger
from tradenet.errors import BadInput
from tradenet.mesh.identity import Identity
from tradenet.mesh.signed_batches import open_batch
from tradenet.tools.audit.refold import Altered


class Signatures:
    """Checks a journal's records, in order, against the signed requests that it holds."""

    def __init__(self, own: Identity, ledger: Ledger, may_adopt: bool) -> None:
        self._own, self._ledger, self._may_adopt = own, ledger, may_adopt
        self._signers: dict[str, Credential] = {}
        self._undecided: dict[tuple[str, str], list[q.Advise | q.Replace]] = defaultdict(list)
        self.signed = 0
        self.adopted = 0  # Under the arbiter `none`, from a journal that is gone with their signatures.

    def check(self, entry: int, record: g.JournalRecord) -> None:
        """Check a record that has just been applied to the ledger. Raises `Altered` if it does not fit."""
        try:
            self._check(record)
        except BadInput as fault:
            raise Altered(f"entry {entry} has been altered: {fault}") from None

    def _check(self, record: g.JournalRecord) -> None:
        match record:
            case g.EpochStarted():  # Undecided advice is sent to a new Queen again.
                self._undecided.clear()
            case g.Certified():
                signer = self._own.verify(record.chain)
                self._signers[signer.name] = signer
            case g.SignedBatch():
                self._open(record)
            case r.Advised(order=order) if order.parent:
                self._check_child(order)
            case r.Advised(order=order) if order.advisor:
                if not any(
                    self._matches(order, each) for each in self._undecided.pop((order.advisor, order.id), ())
                ):
                    raise BadInput(f"order {order.id} is not what {order.advisor} signed")
                self.signed += 1
            case r.Released():
                self._check_release(record)
            case r.Adopted() if not self._may_adopt:
                raise BadInput(f"order {record.order.id} is adopted, which only the arbiter `none` does")
            case r.Adopted():
                self.adopted += 1

    def _open(self, record: g.SignedBatch) -> None:
        """Verify a batch's signature, and keep its requests until their orders appear."""
        if record.advisor not in self._signers:
            raise BadInput(f"there is no certificate for {record.advisor}")
        batch = q.Batch(record.body, record.signature)
        for request in open_batch(batch, self._signers[record.advisor], self._own.group_id):
            id = request.advice.id if isinstance(request, q.Advise) else request.id
            self._undecided[record.advisor, id].append(request)

    def _check_child(self, child: Order) -> None:
        """Check that a child keeps within its parent's terms, since nobody signs a child."""
        parent = self._ledger.parent_orders.parents.get(child.parent)
        if parent is None or (parent.advisor, parent.advice.instrument.family) != (
            child.advisor,
            child.advice.instrument.family,
        ):
            raise BadInput(f"order {child.id} is not the child of anything that {child.advisor} signed")
        plan, side, price = parent.plan, child.advice.side, child.advice.limit
        if plan.algo == Algo.QUOTES:
            stated = dict((plan.bids if side == Side.BUY else plan.asks) or ())
            is_within = price is not None and child.quantity <= stated.get(price, 0)
        elif plan.position is not None:
            need = plan.position - self._ledger.own_position(child.advisor, parent.advice.instrument.key)
            is_within = child.quantity <= signed(side, need) and price == parent.advice.limit
        else:
            out = sum(each.remaining for each in self._ledger.parent_orders.children_of(parent.id))
            limit = None if plan.optimistic else parent.advice.limit
            is_cheap = limit is None or (
                price is not None and (price <= limit if side == Side.BUY else price >= limit)
            )
            is_within = (
                side == parent.advice.side
                and is_cheap
                and parent.filled + out <= parent.quantity <= parent.advice.quantity
            )
        if not is_within:
            raise BadInput(f"order {child.id} goes beyond {parent.id}, as {parent.advisor} signed that")

    def _check_release(self, record: r.Released) -> None:
        """Check that an order is released at its signed size.

        Only a replacement may be smaller: it goes out less the fills of the order that it replaces.
        """
        order = self._ledger.get(record.id)
        if order is None or not order.advisor or order.advice.plan is not None:
            raise BadInput(f"order {record.id} is released, and nobody advised it")
        signed = order.advice.quantity
        if record.quantity > signed or (record.quantity < signed and not order.replaces):
            raise BadInput(f"order {order.id} is not released as {order.advisor} signed it")

    def _matches(self, order: Order, request: q.Advise | q.Replace) -> bool:
        """Whether an order is what this signed request asked for."""
        advice = order.as_advised
        quantity = advice.quantity if advice.plan and advice.plan.is_intention else order.quantity
        if (order.advised_ms, quantity) != (request.advised_ms, advice.quantity):
            return False
        if not _is_listing_of(order.advice.instrument, advice.instrument):
            return False
        if isinstance(request, q.Advise):
            return advice == request.advice and not order.replaces
        return order.replaces == request.target and self._is_replacement(order, request)

    def _is_replacement(self, order: Order, request: q.Replace) -> bool:
        """Whether an order is the replaced one with just the changes that the request asked for.

        What the request leaves out comes from the replaced order, whose quantity may have shrunk since the
        request came.
        """
        advice, target = order.as_advised, self._ledger.get(request.target)
        if request.limit not in (None, advice.limit) or request.quantity not in (None, advice.quantity):
            return False
        if target is None:  # It was itself undecided.
            return not order.is_open
        if request.quantity is None and not target.quantity <= advice.quantity <= target.advice.quantity:
            return False
        limit = target.advice.limit if request.limit is None else request.limit
        return advice == replace(
            target.as_advised,
            id=request.id,
            limit=limit,
            quantity=advice.quantity,
            expires_ms=request.expires_ms,
            plan=changed_plan(target.advice.plan, request.terms),
        )


def _is_listing_of(listed: Instrument, asked: Instrument) -> bool:
    """Whether `listed` is the instrument that was asked for, apart from what a broker fills in.

    A broker may fill in the multiplier, the currency, the exchange, the class and the day of expiry.
    """
    return asked == replace(
        listed,
        multiplier=asked.multiplier,
        currency=asked.currency,
        exchange=asked.exchange,
        expiry=asked.expiry,
        trading_class=asked.trading_class,
        qualifier=asked.qualifier,
    )
