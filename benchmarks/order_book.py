"""Our order book beside NautilusTrader's, and from a file to a book, on a LOBSTER message file.

    python -m benchmarks.order_book [FILE]

The first run installs NautilusTrader. It reads memory as Linux reports it.
"""

import gzip
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.peers import peer_python
from tradenet.core.market import book
from tradenet.core.market.order_events import Action, Rebuilder
from tradenet.core.market.units import to_price, to_quantity
from tradenet.tape import open_tape

SAMPLE = Path(__file__).parents[2] / "shared/data/lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"
PEER = "nautilus_trader==1.221.0"
ROUNDS = 101

FILE_TO_BOOK = """
import sys, time
from pathlib import Path
from tradenet.core.market.order_events import Rebuilder
from tradenet.tape import open_tape
began = time.perf_counter()
with open_tape(Path(sys.argv[1])) as tape:
    rebuilder = Rebuilder(tape.is_partial)
    rebuilder.apply_all(tape.events)
peak_kib = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(rebuilder.events, time.perf_counter() - began, int(peak_kib) / 1024)
"""


def for_both(events):
    """The events that change the book, and the same for the peer, which wants each order's new size."""
    rebuilder, ours, theirs = Rebuilder(), [], []
    for event in events:
        is_known = event.action is Action.ADD or event.order_id in rebuilder.book
        rebuilder.apply(event)
        if is_known and event.action in (Action.ADD, Action.REDUCE, Action.DELETE, Action.EXECUTE):
            order = rebuilder.book.get(event.order_id)
            action = "add" if event.action is Action.ADD else "update" if order else "delete"
            size = int(to_quantity(order.size if order else event.size))
            theirs.append(
                (action, event.order_id, event.is_bid, f"{to_price(event.price):.4f}", size, event.time_ns)
            )
            ours.append(event)
    return ours, theirs


def apply(events, way):
    rebuilder = Rebuilder(is_partial=True)
    apply_one, began = rebuilder.apply, time.perf_counter()
    if way == "together":
        rebuilder.apply_all(events)
    else:
        for event in events:
            apply_one(event)
    seconds = time.perf_counter() - began
    bid, ask = rebuilder.book.bids.best, rebuilder.book.asks.best
    return seconds, [f"{to_price(bid.price):.4f}", str(to_quantity(bid.volume)), f"{to_price(ask.price):.4f}"]


def side_by_side(path):
    with open_tape(path) as tape:
        events, deltas = for_both(tape.events)
    command = [peer_python(PEER), Path(__file__).with_name("nautilus_book.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        print(json.dumps(deltas), file=peer.stdin)
        for way in ("one by one", "together"):
            ours, theirs = [], []
            for _ in range(ROUNDS):
                print(way, file=peer.stdin, flush=True)
                their_seconds, their_top = json.loads(peer.stdout.readline())
                our_seconds, our_top = apply(events, way)
                if our_top != their_top:
                    raise SystemExit(f"the books differ: {our_top} and {their_top}")
                ours.append(len(events) / our_seconds / 1e6)
                theirs.append(len(events) / their_seconds / 1e6)
            our, their = statistics.median(ours), statistics.median(theirs)
            print(f"{len(events):,} events {way}, millions a second:", end=" ")
            ratio = statistics.median(each / peers for each, peers in zip(ours, theirs, strict=True))
            print(f"ours {our:.2f}, NautilusTrader {their:.2f}, ratio {ratio:.2f}")


def write_repeated(path, target, times):
    """The same hour again and again, under the same ids, so that the book stays its size."""
    rows = [line.split(",", 1) for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    with gzip.open(target, "wt", compresslevel=6) as file:
        for hour in range(times):
            for seconds, rest in rows:
                whole, _, fraction = seconds.partition(".")
                file.write(f"{int(whole) + 3600 * hour}.{fraction or 0},{rest}\n")


def file_to_book(path):
    command = [sys.executable, "-c", FILE_TO_BOOK, path]
    runs = [subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split() for _ in range(5)]
    events, seconds, peak_mib = (statistics.median(map(float, column)) for column in zip(*runs, strict=True))
    rate = events / seconds
    print(f"file to book: {events:,.0f} events in {seconds:.3f} s, {rate:,.0f} a second, {peak_mib:.0f} MiB")


def main(path):
    print("the book is", "plain Python" if book.__file__.endswith(".py") else "compiled")
    side_by_side(path)
    file_to_book(path)
    with TemporaryDirectory() as folder:
        write_repeated(path, Path(folder) / path.name, 10)
        file_to_book(Path(folder) / path.name)


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else SAMPLE
    if not path.exists():
        raise SystemExit(f"{path} is absent: name a LOBSTER message file, compressed with gzip")
    main(path)
