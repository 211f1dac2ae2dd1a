"""From a venue's update, in Decimals, to a routed quote.

    python -m benchmarks.routing [UPDATES]

Each update is to the side that is routed, and a route is worked out afresh after every one.
"""

import gzip
import json
import random
import sys
import time
from decimal import Decimal
from pathlib import Path

from tradenet.core.market import routing
from tradenet.core.market.consolidated_book import ConsolidatedBook, FeedState
from tradenet.core.trading.advice import Side
from tradenet.core.trading.venues import Venue

RECORDINGS = Path(__file__).parents[2] / "shared/data/l2"
DEPTH = 50
TICK = Decimal("0.00001")
BEST_ASK = 135_060
MILLION = 1_000_000
MARKETS = {  # L is a limit book, M one with a minimum size, and B a banded one.
    "4 limit": "LLLL",
    "2 banded, 1 minimum, 1 limit": "BBML",
    "4 banded": "BBBB",
    "40 limit": "L" * 40,
    "4 banded, 4 minimum, 32 limit": "BM" * 4 + "L" * 32,
}
QUANTITIES = (2 * MILLION, 20 * MILLION)
REPLAYED_LEVELS = 10  # A recorded book is asked for what its best so many levels held at first.


def made_up_size(kind, level, chance):
    """About a million a level. A band's is its top."""
    return Decimal(
        chance.randint(1, 19) * 100_000 if kind != "B" else level * MILLION + chance.randint(1, 10) * 100_000
    )


def made_up(kinds, updates):
    """A book, and updates that resize or reprice a level, most often one of the best."""
    chance, book, ticks = random.Random(1), ConsolidatedBook(), []
    for at, kind in enumerate(kinds):
        book.add(Venue(f"V{at}", is_banded=kind == "B", min_quantity=Decimal(MILLION if kind == "M" else 0)))
        ticks.append(sorted(chance.sample(range(2 * DEPTH), DEPTH)))
        sizes = [made_up_size(kind, level, chance) for level in range(DEPTH)]
        bids = [((BEST_ASK - 10 - tick) * TICK, size) for tick, size in zip(ticks[at], sizes, strict=True)]
        asks = [((BEST_ASK + tick) * TICK, size) for tick, size in zip(ticks[at], sizes, strict=True)]
        book.snapshot(f"V{at}", bids, asks)
    changes = []
    for _ in range(updates):
        at, level = chance.randrange(len(kinds)), int(DEPTH * chance.random() ** 3)
        change = [((BEST_ASK + ticks[at][level]) * TICK, made_up_size(kinds[at], level, chance))]
        tick = max(0, ticks[at][level] + chance.choice((-1, 1)))
        if chance.random() < 0.5 and tick not in ticks[at]:
            change = [(change[0][0], Decimal(0)), ((BEST_ASK + tick) * TICK, change[0][1])]
            ticks[at][level] = tick
        changes.append((f"V{at}", [], change))
    return book, changes


def recorded(path):
    """The pair, whether it is a snapshot, and the bids and asks, of Coinbase's or Kraken's messages."""
    for line in gzip.decompress(path.read_bytes()).decode().splitlines():
        message = json.loads(line.partition(": ")[2]) if line[:1].isdigit() else {}
        if isinstance(message, list):
            sides = {key: levels for part in message[1:-2] for key, levels in part.items()}
            bids, asks = (sides.get(key + "s", sides.get(key, [])) for key in "ba")
            yield message[-1], "as" in sides, exact(bids), exact(asks)
        elif message.get("type") == "snapshot":
            yield message["product_id"], True, exact(message["bids"]), exact(message["asks"])
        elif message.get("type") == "l2update":
            bids, asks = ([each[1:] for each in message["changes"] if each[0] == side] for side in Side)
            yield message["product_id"], False, exact(bids), exact(asks)


def exact(levels):
    return [(Decimal(level[0]), Decimal(level[1])) for level in levels]


def timed(book, name, bids, asks, quantity):
    side = Side.BUY if asks else Side.SELL
    began = time.perf_counter_ns()
    book.update(name, bids, asks)
    route = book.route(side, quantity)
    return time.perf_counter_ns() - began, route.is_best, route.quantity == quantity


def replay(path):
    """The recordings have no pair in common, so each book has one venue."""
    books, quantities, results = {}, {}, []
    for pair, is_snapshot, bids, asks in list(recorded(path)):
        if is_snapshot:
            books[pair] = ConsolidatedBook([Venue("V")])
            books[pair].snapshot("V", bids, asks)
            quantities[pair] = sum(size for _, size in sorted(asks)[:REPLAYED_LEVELS])
        else:
            results.append(timed(books[pair], "V", bids, asks, quantities[pair]))
    if any(book.state("V") is not FeedState.OPEN for book in books.values()):
        raise SystemExit(f"{path.name} leaves a book crossed")
    return results


def report(title, results):
    times_ns, best, whole = zip(*results, strict=True)
    median, tail = (sorted(times_ns)[len(results) * percent // 100] / 1000 for percent in (50, 99))
    print(
        f"{title:<44} median {median:6.1f} us, 99th percentile {tail:6.1f} us;",
        f"of {len(results):,} routes, {sum(best):,} known best and {sum(whole):,} in full",
    )


def main(updates=20_000):
    print("plain Python" if routing.__file__.endswith(".py") else "compiled")
    for title, kinds in MARKETS.items():
        for quantity in QUANTITIES:
            book, changes = made_up(kinds, updates)
            report(f"{title}, {quantity:,}", [timed(book, *change, Decimal(quantity)) for change in changes])
    for path in sorted(RECORDINGS.glob("*.gz")):
        report(path.name, replay(path))
    if not RECORDINGS.is_dir():
        print(f"no replay: {RECORDINGS} is absent")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
