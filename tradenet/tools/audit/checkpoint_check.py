"""Checks that a journal's checkpoint and stored orders are what its entries lead to.

A daemon starts from those and not from the entries, so altering them would go unnoticed otherwise.
"""

import sqlite3

import msgspec

from tradenet.core.group.protocol.storage import Checkpoint
from tradenet.core.group.replica import Folded
from tradenet.core.trading.order import Order
from tradenet.core.trading.values import printable, quoted
from tradenet.tools.audit.refold import Altered, Fold


def check_stored(connection: sqlite3.Connection, checkpoint: Checkpoint, fold: Fold) -> None:
    """Raise `Altered` unless the checkpoint and the orders match `fold`, which has just reached it."""
    if checkpoint.digest != fold.digest:
        raise Altered(
            f"entry {checkpoint.index} or an earlier one has been altered: the checkpoint's hash differs"
        )
    if checkpoint.epoch != fold.epoch:
        raise Altered("the checkpoint has been altered: its epoch is not its entry's")
    folded = Folded(fold.ledger.state, fold.directory)
    if (checkpoint.index or checkpoint.state) and _decoded(checkpoint.state, Folded) != folded:
        raise Altered(
            "the checkpoint has been altered: its limits, positions or members are not the entries'"
        )
    count = 0
    for id, number, is_open, body in connection.execute("SELECT id, number, is_open, body FROM orders"):
        order = fold.ledger.get(id)
        if order is None or (number, is_open, _decoded(body, Order)) != (
            order.number or None,
            order.is_open,
            order,
        ):
            raise Altered(f"the stored order {quoted(id)} has been altered: it is not what the entries say")
        count += 1
    if count != (expected := fold.count_orders()):
        raise Altered(f"{expected - count} of the stored orders are missing")
    [(finding,)] = connection.execute("SELECT * FROM pragma_integrity_check('orders') LIMIT 1")
    if finding != "ok":  # A repeated id is known by an index, which the scan above does not read.
        raise Altered(f"the stored orders have been altered: {printable(finding)}")


def _decoded(body: bytes, kind: type) -> object:
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, TypeError, ValueError):
        return None
