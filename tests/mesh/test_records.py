import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.mesh.group import ALICE, AUTHORITY, ECHO, NOW_MS, QUEEN, anyone, member, serving, until
from tradenet.core.group.protocol.members import Role
from tradenet.mesh import member_records, record_publisher
from tradenet.mesh.identity import Authority
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.member_records import LIFETIME_MS, MemberRecord, RecordBook, SignedRecord, sign

WITNESS = member("witness", Role.WITNESS)
YEAR_MS = 365 * 86_400_000


def record(identity=QUEEN, address="10.0.0.1:7400", sequence=1, lifetime_ms=LIFETIME_MS, signer=None):
    body = MemberRecord(identity.chain, (address,), (ECHO.protocol,), sequence, lifetime_ms)
    return sign(signer or identity, body)


def addresses(book, now_ms=0):
    return {entry.member.name: entry.record.addresses[0] for entry in book.entries(now_ms)}


def offered(mesh):
    return {entry.member.name: entry.record for entry in mesh.records.offering(ECHO)}


def test_only_a_later_sequence_replaces_a_record():
    book = RecordBook(ALICE, anyone)
    assert book.learn(record(address="b:2", sequence=2), 0)
    assert not book.learn(record(address="a:1", sequence=1), 0)
    assert addresses(book) == {"queen": "b:2"}
    assert book.learn(record(address="c:3", sequence=3), 0)
    assert addresses(book) == {"queen": "c:3"}


@pytest.mark.parametrize("skew_ms", [-YEAR_MS, YEAR_MS])
def test_a_record_passed_on_between_wrong_clocks_lasts_exactly_its_lifetime(skew_ms):
    own = RecordBook(QUEEN, anyone).publish(["a:1"], [], NOW_MS + skew_ms, now_ms=5)
    between, last = RecordBook(WITNESS, anyone), RecordBook(ALICE, anyone)
    between.learn(own.to_send(5), now_ms=YEAR_MS)
    [entry] = between.entries(YEAR_MS + 1000)
    last.learn(entry.to_send(YEAR_MS + 1000), now_ms=0)
    last.learn(own.to_send(5), now_ms=2000)  # A second copy does not make it younger.
    assert addresses(last, LIFETIME_MS - 1001) == {"queen": "a:1"}
    assert addresses(last, LIFETIME_MS - 1000) == {}


@pytest.mark.parametrize(
    "signed",
    [
        record(signer=WITNESS),
        record(member("queen", Role.MANAGER, Authority.create("desk", NOW_MS))),
        replace(record(), body=record(address="10.6.6.6:7400").body),
        replace(record(), age_ms=LIFETIME_MS),
        record(lifetime_ms=YEAR_MS),
        record(address="0.0.0.0:7400"),
        record(address="no address"),
    ],
    ids=["another's key", "another group", "altered", "spent", "long-lived", "wildcard", "garbled"],
)
def test_a_bad_record_is_passed_over(signed):
    book = RecordBook(ALICE, anyone)
    assert not book.learn(signed, 0)
    assert addresses(book) == {}


@given(st.binary(max_size=200), st.integers(0, 2000))
def test_arbitrary_bytes_in_a_record_are_passed_over(noise, at):
    good = record()
    body = good.body[:at] + noise + b"!" + good.body[at + len(noise) :]
    assert not RecordBook(ALICE, anyone).learn(SignedRecord(body, good.signature, 0), 0)


def test_a_revoked_members_record_is_dropped_and_not_taken_again():
    revoked = {}
    book = RecordBook(ALICE, lambda credential: revoked.get(credential.name))
    book.learn(record(), 0)
    revoked["queen"] = "revoked"
    assert addresses(book) == {}
    assert not book.learn(record(sequence=2), 0)


def test_a_member_invited_anew_displaces_its_predecessor_whatever_the_sequence():
    book = RecordBook(ALICE, anyone)
    heir = AUTHORITY.invite("queen", Role.MANAGER, NOW_MS + 1, NOW_MS + 1000).redeem()
    book.learn(record(sequence=9), 0)
    assert book.learn(record(heir, "heir:1"), 0)
    assert not book.learn(record(sequence=10), 0)


def test_a_full_book_has_room_only_for_managers_and_witnesses(monkeypatch):
    monkeypatch.setattr(member_records, "MAX_RECORDS", 1)
    book = RecordBook(ALICE, anyone)
    providers = [member(name, Role.PROVIDER) for name in "pq"]
    assert [book.learn(record(each), 0) for each in (*providers, QUEEN)] == [True, False, True]


async def test_records_spread_through_one_peer_are_renewed_and_vanish_with_their_owner(monkeypatch):
    monkeypatch.setattr(record_publisher, "RENEW_SECONDS", 0.2)
    monkeypatch.setattr(member_records, "LIFETIME_MS", 1500)
    async with serving(identity=WITNESS) as witness, open_mesh(ALICE, None, anyone) as alice:
        await alice.dial(witness.address, ECHO)
        async with serving() as queen:
            await queen.dial(witness.address, ECHO)
            await until(lambda: "queen" in offered(alice))
            first = offered(alice)["queen"]
            assert first.addresses == (queen.address,)
            await until(lambda: offered(alice).get("queen", first).sequence > first.sequence)
        await until(lambda: offered(alice).keys() == {"witness"})


async def test_a_member_whose_clock_went_back_while_it_moved_is_found_at_its_new_address():
    async with serving(identity=WITNESS) as witness:
        witness.records._book.learn(record(sequence=2**60), int(trio.current_time() * 1000))
        async with serving() as queen:
            await queen.dial(witness.address, ECHO)
            await until(lambda: offered(witness)["queen"].addresses == (queen.address,))


async def test_a_service_is_not_sought_from_a_role_that_may_not_offer_it():
    async with serving() as queen, serving(identity=ALICE) as alice:
        await alice.dial(queen.address, ECHO)
        await until(lambda: len(queen.records._book.entries(int(trio.current_time() * 1000))) == 2)
        assert offered(queen).keys() == {"queen"}
