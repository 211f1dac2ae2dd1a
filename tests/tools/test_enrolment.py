import errno
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import pytest

from tradenet.brokers.url import default_url
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.errors import BadInput
from tradenet.home import Home
from tradenet.node.journal import open_journal
from tradenet.tools import enrolment
from tradenet.tools.enrolment import requested_config

URL = "fix://127.0.0.1:1?sender=S&target=T"


def found(path, group="desk", **options):
    return enrolment.found(Home(path), group, "a", requested_config(**options), CAUTIOUS)


def join(founder, path, role=Role.MANAGER, **options):
    invitation = enrolment.invite(founder, "b", role, 60_000)
    enrolment.join(Home(path), invitation, requested_config(**options))
    return Home(path).membership(founder.group)


def contents(path):
    return {each: each.is_file() and each.read_bytes() for each in path.rglob("*")}


def test_everything_in_a_home_is_private_whatever_the_umask(tmp_path):
    umask = os.umask(0)
    try:
        found(tmp_path / "a")
    finally:
        os.umask(umask)
    assert {each.stat().st_mode & 0o077 for each in tmp_path.rglob("*")} == {0}


@pytest.mark.parametrize("role", [Role.MANAGER, Role.WITNESS])
def test_a_voter_gets_a_journal_and_a_loopback_port(tmp_path, role):
    founder = found(tmp_path / "a")
    member = join(founder, tmp_path / "b", role)
    assert founder.identity.verify(member.identity.chain).role == role
    assert member.listen.startswith("127.0.0.1:")
    assert member.peers() == list(dict.fromkeys([member.listen, founder.listen]))
    with open_journal(member.state_dir, member.identity.credential) as journal:
        assert journal.starts


def test_a_manager_inherits_the_broker_unless_it_is_the_default_or_has_its_own(tmp_path):
    real, paper = found(tmp_path / "real", broker=URL), found(tmp_path / "paper")
    assert join(real, tmp_path / "1").broker == URL
    assert join(real, tmp_path / "2", broker=URL + "2").broker == URL + "2"
    assert join(paper, tmp_path / "3").broker == default_url("b")
    assert not enrolment.invite(real, "c", Role.ADVISOR, 1000).broker


def test_an_invitation_carries_every_address_that_the_inviter_knows(tmp_path):
    founder = found(tmp_path / "a", listen="0.0.0.0:7400", advertise=["a.example:7400"])
    founder.remember({"c": ("10.0.0.3:7400",)})
    advisor = join(founder, tmp_path / "b", Role.ADVISOR, peers=["10.0.0.9:1"])
    assert advisor.peers() == ["10.0.0.9:1", "a.example:7400", "10.0.0.3:7400"]
    assert founder.peers() == ["127.0.0.1:7400", "10.0.0.3:7400"]


def test_only_the_founder_invites_and_never_under_its_own_name(tmp_path):
    founder = found(tmp_path / "a")
    with pytest.raises(BadInput, match="own name"):
        enrolment.invite(founder, "a", Role.ADVISOR, 1000)
    with pytest.raises(BadInput, match=r"only a home with authority\.pem"):
        enrolment.invite(join(founder, tmp_path / "b"), "c", Role.ADVISOR, 1000)


def test_groups_keep_their_order_and_the_file_its_comments(tmp_path):
    home = found(tmp_path, "zulu").home
    home.config_path.write_text(home.config_path.read_text() + "backups = 3  # Mine.")
    found(tmp_path, "al.pha")
    assert (list(home.groups()), home.membership().settings) == (["zulu", "al.pha"], {"backups": 3})
    assert "# Mine." in home.config_path.read_text()


@pytest.mark.parametrize("has_lost_config", [False, True])
def test_a_membership_is_never_overwritten(tmp_path, has_lost_config):
    home = found(tmp_path).home
    if has_lost_config:
        home.config_path.unlink()
    before = contents(tmp_path)
    with pytest.raises(BadInput, match="another --home"):
        found(tmp_path)
    assert contents(tmp_path) == before


def test_of_simultaneous_inits_one_wins(tmp_path):
    def attempt(_):
        with suppress(BadInput):
            return found(tmp_path).identity.credential

    with ThreadPoolExecutor(4) as pool:
        assert [each for each in pool.map(attempt, range(4)) if each] == [
            Home(tmp_path).membership().identity.credential
        ]


def test_a_disk_that_fails_at_any_sync_leaves_a_whole_home_or_none(tmp_path, monkeypatch):
    outcomes = []
    for failing in range(40):
        syncs = count()

        def fsync(descriptor, syncs=syncs, failing=failing):
            if next(syncs) >= failing:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        path = tmp_path / str(failing)
        with suppress(BadInput):
            found(path / "home")
        outcomes.append(path.exists() and Home(path / "home").membership().authority().group)
    assert set(outcomes) == {False, "desk"}


def test_what_a_crash_left_behind_does_not_block_a_second_try(tmp_path):
    first = found(tmp_path)
    first.home.config_path.unlink()
    (first.state_dir / "unfinished").touch()
    assert found(tmp_path).identity.group_id != first.identity.group_id


def test_addresses_are_written_only_when_changed_and_a_full_disk_is_a_warning(tmp_path, monkeypatch, caplog):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    member = found(tmp_path)
    member.remember({"b": ("10.0.0.2:1",), "c": ("10.0.0.3:1",)})
    member.remember({"b": ("10.0.0.4:1",)})
    monkeypatch.setattr(os, "fsync", fail)
    member.remember({"c": ("10.0.0.3:1",)})
    assert not caplog.text
    member.remember({"c": ("10.0.0.5:1",)})
    assert "No space left" in caplog.text
    assert member.others() == ["10.0.0.4:1", "10.0.0.3:1"]
    assert not list(member.state_dir.glob(".*"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2"),
        ("format = 1", "", "format = 1"),
        ("listen =", "lisen =", "unknown key 'group.desk.lisen'; did you mean listen?"),
        ("listen =", "# listen =", "group.desk.listen is missing"),
        ('"127.0.0.1:7400"', "7400", "group.desk.listen: '7400' must be text"),
        ("fix://", "fix:", "group.desk.broker: "),
        ("arbiter =", "peers =", "group.desk.peers: it must be a list"),
    ],
)
def test_a_mistake_in_the_configuration_names_its_key(tmp_path, old, new, message):
    home = found(tmp_path, listen="127.0.0.1:7400").home
    home.config_path.write_text(home.config_path.read_text().replace(old, new))
    with pytest.raises(BadInput, match=f"tradenet.toml: .*{re.escape(message)}"):
        home.membership()


def test_the_option_outranks_the_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("TRADENET_HOME", str(tmp_path / "variable"))
    assert (Home.locate().path.name, Home.locate(tmp_path / "option").path.name) == ("variable", "option")


def test_members_enrolled_before_any_has_started_get_ports_of_their_own(monkeypatch):
    monkeypatch.setattr(enrolment.random, "sample", lambda ports, count: ports[:count])
    assert len({requested_config("127.0.0.1:0").listen for _ in range(5)}) == 5
