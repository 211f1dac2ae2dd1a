"""At level 1 both releases fold one journal and take each other's checkpoints, so they must agree exactly."""

from pathlib import Path

from msgspec import msgpack

from tests.release.eventful import Eventful
from tests.release.refold import refold
from tests.release.released import USER
from tradenet.core.group.old_clients import for_old_client
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.log import JournalRecord
from tradenet.core.trading.order import Order
from tradenet.core.trading.state.ledger import LedgerState

REFOLD = Path(__file__).with_name("refold.py")
SEEDS, STEPS = 40, 150
OLD_STORMS = 5

decode = msgpack.Decoder(tuple[list[JournalRecord], LedgerState, list[Order]]).decode


def assert_folded_alike(mixed, journals):
    source, target = mixed.directory / "journals", mixed.directory / "folded"
    source.write_bytes(msgpack.encode(journals))
    done = mixed.python(REFOLD, source, target)
    assert done.returncode == 0, done.stderr
    for seed, (journal, theirs) in enumerate(zip(journals, msgpack.decode(target.read_bytes()), strict=True)):
        for ours, old in zip(refold(journal), theirs, strict=True):
            assert decode(ours) == decode(old), seed


def test_the_first_release_loses_and_misreads_nothing_that_a_queen_writes_at_level_1(mixed):
    journals = [Eventful(seed, level=1).run(STEPS).journal[1:] for seed in range(SEEDS)]
    kinds = {type(record).__name__ for journal in journals for record in journal}
    assert kinds >= {"HoldingsAdopted", "DayOpened", "Charged", "Resolved", "CancelWanted", "Reported"}
    assert_folded_alike(mixed, [[msgpack.encode([record]) for record in journal] for journal in journals])


def test_what_a_queen_of_the_first_release_writes_is_folded_as_she_folds_it(mixed):
    path = mixed.directory / "storms"
    done = mixed.python(USER, "storms", OLD_STORMS, path)
    assert done.returncode == 0, done.stderr
    journals = msgpack.decode(path.read_bytes())
    assert sum(map(len, journals)) > 100 * OLD_STORMS
    assert_folded_alike(mixed, journals)


def test_an_old_advisor_knows_its_orders_whatever_a_queen_does_to_them_at_level_2(mixed):
    desks = [Eventful(seed, level=2).run(STEPS) for seed in range(SEEDS // 2)]
    pairs = [(advice, order) for desk in desks for id, advice in desk.advice.items() if (order := desk[id])]
    assert any(order.original for _, order in pairs)
    assert any(order.advice.instrument.qualifier for _, order in pairs)
    path = mixed.directory / "updates"
    path.write_bytes(
        msgpack.encode([(advice, for_old_client(q.Updates([order]))) for advice, order in pairs])
    )
    done = mixed.python(USER, "recognise", path)
    assert done.lines == [{"recognised": len(pairs)}], done.stderr
