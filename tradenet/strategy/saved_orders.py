"""Saves a live strategy's own orders, on the disk before they are sent.

The account may hold the symbol for others too, and a group lists only today's orders. So this is the one
place that knows what the strategy's position is after a restart, and which bar and which changes of its
orders it has answered.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from tradenet.data.rows import Bar
from tradenet.errors import BadInput
from tradenet.files.atomic_write import sync_directory
from tradenet.files.database import connect, is_busy, prepare_store
from tradenet.strategy import advice_ids
from tradenet.strategy.interface import Order
from tradenet.strategy.portfolio import StrategyPortfolio
from tradenet.strategy.runner import is_news

_UPGRADES = (  # Each leads to the next format.
    (
        "CREATE TABLE orders "
        "(number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT UNIQUE, signal TEXT, body TEXT)",
        "CREATE INDEX by_signal ON orders (signal)",
    ),
    (
        "ALTER TABLE orders ADD change TEXT",  # The signal that its latest change is.
        "ALTER TABLE orders ADD is_told INTEGER DEFAULT 1",
        "ALTER TABLE orders ADD is_to_cancel INTEGER DEFAULT 0",
        "CREATE TABLE last_bar (signal TEXT)",
        "INSERT INTO last_bar VALUES (NULL)",
    ),
)
FORMAT_VERSION = len(_UPGRADES)

_SAVE = """
    INSERT INTO orders (id, signal, body) VALUES (?, ?, ?) ON CONFLICT (id) DO UPDATE SET body = excluded.body
"""
_WAS_ANSWERED = """
    SELECT 1 FROM orders WHERE signal = ? AND number <= ? UNION SELECT 1 FROM last_bar WHERE signal = ?
"""

_decode = msgspec.json.Decoder(Order).decode


class SavedOrders:
    """One strategy's database of orders. Each change is on the disk when its method returns."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._run = connection, connection.execute
        self._inherited = 0  # The number of the last order of an earlier run.

    def recall(self) -> StrategyPortfolio:
        """Rebuild the portfolio from earlier runs' orders. Whatever is saved from now on is of this run."""
        portfolio = StrategyPortfolio()
        for number, body in self._run("SELECT number, body FROM orders ORDER BY number"):
            self._inherited = number
            portfolio.put(_decode(body))
        return portfolio

    def untold(self) -> list[Order]:
        """Return the orders whose latest change the strategy has not answered yet."""
        rows = self._run("SELECT body FROM orders WHERE NOT is_told ORDER BY number")
        return [_decode(body) for (body,) in rows]

    def cancels(self) -> list[str]:
        """Return the id of every order that the strategy has ever asked to cancel."""
        return [id for (id,) in self._run("SELECT id FROM orders WHERE is_to_cancel ORDER BY number")]

    def was_answered(self, signal: str) -> bool:
        """Whether an earlier run placed an order on this signal, or it is the last bar answered."""
        return self._run(_WAS_ANSWERED, (signal, self._inherited, signal)).fetchone() is not None

    def save(self, orders: Iterable[Order], cancels: Iterable[str] = ()) -> None:
        """Store new and changed orders, and the ids of those to cancel, in one transaction."""
        with self._connection:
            self._run("BEGIN")
            for order in orders:
                old = self._run("SELECT body FROM orders WHERE id = ?", (order.id,)).fetchone()
                self._run(
                    _SAVE, (order.id, advice_ids.signal_in(order.id), msgspec.json.encode(order).decode())
                )
                if old and is_news(_decode(old[0]), order):
                    change = (advice_ids.of_change(order), order.id)
                    self._run("UPDATE orders SET is_told = 0, change = ? WHERE id = ?", change)
            for id in cancels:
                self._run("UPDATE orders SET is_to_cancel = 1 WHERE id = ?", (id,))

    def note_answer(self, what: Bar | Order) -> None:
        """Record that the strategy has dealt with a bar, or with an order's latest change."""
        if isinstance(what, Order):
            change = (advice_ids.of_change(what), what.id)
            self._run("UPDATE orders SET is_told = 1 WHERE change = ? AND id = ?", change)
        else:
            self._run("UPDATE last_bar SET signal = ?", (advice_ids.of_bar(what.time),))

    def forget(self, id: str) -> None:
        """Delete an order that was never sent. The bar or the change that it answered is open again."""
        signal = advice_ids.signal_in(id)
        with self._connection:
            self._run("BEGIN")
            self._run("DELETE FROM orders WHERE id = ?", (id,))
            self._run("UPDATE orders SET is_told = 0 WHERE change = ?", (signal,))
            self._run("UPDATE last_bar SET signal = NULL WHERE signal = ?", (signal,))


@contextmanager
def open_saved_orders(path: Path) -> Iterator[SavedOrders]:
    """Open or create a strategy's saved orders. The file stays locked, so a strategy runs once in a home."""
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        connection = connect(path, patience_seconds=0)
    except (OSError, sqlite3.Error) as error:
        raise BadInput(f"cannot open {path}: {error}") from None
    with closing(connection):
        try:
            prepare_store(path, connection, _UPGRADES, is_exclusive=True)
            sync_directory(path.parent)
            sync_directory(path.parent.parent)
            yield SavedOrders(connection)
        except sqlite3.Error as error:
            if is_busy(error):
                raise BadInput(f"{path.stem} is running in this home already") from None
            raise BadInput(f"cannot use {path}: {error}") from error
