"""Each file that a release left is read as it was meant. In a newer format, it is refused and left alone."""

import shutil
import sqlite3
from contextlib import closing
from fnmatch import fnmatch
from unittest.mock import AsyncMock, patch

import pytest
import trio

from tests.release.record import memory_path
from tests.tools.doctor.clinic import examine_home
from tradenet import TradenetError
from tradenet.advisor.outbox import Outbox
from tradenet.brokers.fix.sequence_file import SequenceFile
from tradenet.brokers.ib.order_id_file import OrderIdFile
from tradenet.console.alert_ids import AlertIds
from tradenet.console.credentials import CredentialKind, Keyring
from tradenet.console.home_files import Folder
from tradenet.core.group.protocol.members import name_of
from tradenet.data.member_directory import DirectoryClient
from tradenet.guard.state_file import read_state
from tradenet.market import Rebuilder, to_price, to_quantity
from tradenet.mesh import identity
from tradenet.mesh.invitation import Sealed
from tradenet.node.journal import open_journal
from tradenet.strategy.saved_orders import open_saved_orders
from tradenet.tape import open_tape
from tradenet.tools import enrolment
from tradenet.tools.doctor import run_checks

NEWER = 99


def configuration(kept):
    assert kept.member("amber").listen == kept.listen
    assert kept.broker in kept.member("amber").broker


def key(kept):
    ada = kept.member("ada").identity
    assert (ada.credential.name, ada.credential.role) == ("ada", "advisor")
    assert kept.member("amber").identity.verify(ada.chain) == ada.credential


def authority(kept):
    amber = kept.member("amber")
    assert amber.authority().group_id == amber.identity.group_id
    assert (amber.has_invited("birch"), amber.has_invited("cedar")) == (True, False)


def invitation(kept):
    with patch.object(enrolment, "_now_ms", lambda: int(kept.now * 1000)):
        opened = enrolment.read_invitation(kept.folder / "birch.invitation", lambda: kept.passphrase)
    assert (opened.grant.name, opened.grant.role, opened.addresses) == ("birch", "manager", (kept.listen,))


def journal(kept):
    amber = kept.member("amber")
    with open_journal(amber.state_dir, amber.identity.credential) as opened:
        *_, last = opened.entries()
        assert 0 < opened.checkpoint().index < last.index
        assert (last.index, last.digest.hex()) == (kept.verdict["entries"], kept.verdict["hash"])
        assert name_of(opened.votes().roster.queen) == "amber"
        assert opened.by_id("iceberg").algo == "iceberg"


def outbox(kept):
    with closing(Outbox(kept.member("ada").home.outbox_path)) as opened:
        assert trio.run(opened.record, [*kept.advice, "new"], "other") == dict.fromkeys(kept.advice, "fund")


def addresses(kept):
    assert kept.member("ada").has_reached_group


def members(kept):
    directory = DirectoryClient(kept.member("ada"))._published.directory
    assert directory.find(kept.member("amber").identity.credential.id).addresses == (kept.listen,)


def guard(kept):
    gus, amber = kept.member("gus"), kept.member("amber").identity.credential
    memory = read_state(gus.state_dir, gus.identity.credential)
    assert memory.reign[1] == amber.id
    assert memory.published.directory.find(amber.id).credential == amber


def fix_numbers(kept):
    sequence = SequenceFile(kept.member("amber").state_dir, "FUND@BROKER").sequence
    assert (sequence.next_in, sequence.next_out) == (17, 23)


def ib_ids(kept):
    assert OrderIdFile(kept.member("amber").state_dir).ids.next == 10_042


def strategy(kept):
    with open_saved_orders(memory_path(kept.member("ada"))) as memory:
        stake = memory.recall()
        assert (stake.position, stake.cash) == (2, -18)
        assert list(stake.open) == memory.cancels() == [order.id for order in memory.untold()]
        assert memory.was_answered("20240131")


def credentials(kept):
    keyring = Keyring(Folder(kept.folder / "ada", None).directory, lambda: kept.now)
    assert keyring.find(CredentialKind.DEVICE, kept.device).name == "phone"
    assert keyring.find(CredentialKind.TOKEN, kept.token).name == "script"


def deliveries(kept):
    assert AlertIds(Folder(kept.folder / "ada", None).directory, lambda: kept.now).id_for("abc") == kept.alert


def origin(kept):
    assert Folder(kept.folder / "ada", None).origin() == "https://console.example"


def tape(kept):
    with open_tape(kept.folder / "tape.db", ["AAPL"]) as opened:
        (rebuilder := Rebuilder(opened.is_partial)).apply_all(opened.events)
    levels = [*rebuilder.book.bids.top(5), *rebuilder.book.asks.top(5)]
    assert [(to_price(price), to_quantity(size)) for price, size in levels] == [(10, 90), (10.125, 7)]


CHECKS = {
    "*/tradenet.toml": configuration,
    "*/member.pem": key,
    "*/authority.pem": authority,
    "*.invitation": invitation,
    "*/journal.db": journal,
    "*/outbox.db": outbox,
    "*/addresses.json": addresses,
    "*/members.json": members,
    "*/guard.json": guard,
    "*/fix-*.json": fix_numbers,
    "*/ib-order-ids.json": ib_ids,
    "*/strategies/*.db": strategy,
    "*/console/credentials.json": credentials,
    "*/console/deliveries.json": deliveries,
    "*/console/origin.json": origin,
    "*/tape.db": tape,
}


def files(kept, pattern):
    return [path for path in kept.folder.rglob("*") if path.is_file() and fnmatch(path, pattern)]


def make_newer(path):
    match path.suffix:
        case ".db":
            with closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA journal_mode = DELETE")  # A change to WAL would show in its bytes.
                database.execute(f"PRAGMA user_version = {NEWER}")
        case ".json":
            path.write_text(f'{{"members": 7, "entries": 7, "published": 7, "format": {NEWER}}}')
        case ".toml":
            path.write_text(f"format = {NEWER}\ngroup = 7\nnovelty = true\n")
        case ".invitation":
            path.write_text(Sealed(bytes([NEWER]) + bytes(40)).to_text())
        case ".pem":
            with patch.object(identity, "FORMAT_VERSION", NEWER):
                newer = identity.Authority.create("fund", 0)
                grant = newer.invite("ada", identity.Role.ADVISOR, 0, 1)
                path.write_bytes((newer if path.stem == "authority" else grant.redeem()).to_pem())


@pytest.mark.parametrize("pattern", CHECKS)
def test_a_file_is_read_as_it_was_written_and_refused_in_a_newer_format(kept, pattern):
    CHECKS[pattern](kept)
    for path in (paths := files(kept, pattern)):
        make_newer(path)
    before = [path.read_bytes() for path in paths]
    with pytest.raises(TradenetError, match=f"has format {NEWER}, .*; upgrade tradenet$") as refusal:
        CHECKS[pattern](kept)
    assert refusal.value.exit_status == 2
    assert any(str(path) in str(refusal.value) for path in paths)
    assert [path.read_bytes() for path in paths] == before


@pytest.mark.parametrize("pattern", [each for each in CHECKS if each not in ("*.invitation", "*/tape.db")])
async def test_the_doctor_prescribes_an_upgrade_for_any_newer_file_of_a_home(kept, pattern, monkeypatch):
    monkeypatch.setattr(run_checks, "_examine_network", AsyncMock())  # The kept addresses are not ours now.
    amber = kept.member("amber").state_dir
    (amber / "venues/BANK").mkdir(parents=True)
    shutil.copy(amber / "fix-FUND@BROKER.json", amber / "venues/BANK")
    for path in (paths := files(kept, pattern)):
        make_newer(path)
    for path in paths:
        findings = await examine_home(kept.folder / path.relative_to(kept.folder).parts[0])
        problems = [each for each in findings if each.level == "problem"]
        assert any(str(path) in each.text for each in problems), path
        assert all(each.check == "format" and "upgrade tradenet" in each.remedy for each in problems)
        assert findings.status == 2


def test_no_file_that_holds_anything_goes_unchecked(kept):
    checked = {path for pattern in CHECKS for path in files(kept, pattern)}
    rest = {path.name for path in files(kept, "*") if path.stat().st_size and path not in checked}
    assert rest == {"facts.json", "wire.jsonl"}
