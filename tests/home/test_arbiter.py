from pathlib import Path

import pytest
from hypothesis import given, settings

from tests.core.fix.mutations import mutations
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.errors import BadInput
from tradenet.home import Home
from tradenet.home.arbiter_url import EtcdUrl, parse_arbiter
from tradenet.home.config import PREAMBLE, GroupConfig, group_text, read_config
from tradenet.mesh.invitation import Sealed
from tradenet.tools import enrolment

FULL = "etcds://a.example:2379,[::1]:2380/desk/live?ca=/x/ca%26.pem&cert=/c.pem&key=/k.pem&user=me%40desk"


def found(path, **options):
    return enrolment.found(Home(path / "a"), "desk", "a", enrolment.requested_config(**options), CAUTIOUS)


def joined(founder, path, role=Role.MANAGER, arbiter=None):
    invitation = enrolment.invite(founder, "b", role, 60_000)
    enrolment.join(Home(path / "b"), invitation, enrolment.requested_config(), arbiter)
    return Home(path / "b").membership().config.arbiter


def test_a_url_gives_its_parts_and_is_written_back_the_same():
    files = map(Path, ("/x/ca&.pem", "/c.pem", "/k.pem"))
    url = EtcdUrl(("a.example:2379", "[::1]:2380"), "/desk/live", True, *files, "me@desk")
    assert (parse_arbiter(FULL), str(url)) == (url, FULL)
    assert parse_arbiter("etcd://h:1/") == EtcdUrl(("h:1",), "/tradenet")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "peers, none or etcd://"),
        ("http://h:1", "peers, none or etcd://"),
        ("etcd://h", "a host and a port"),
        ("etcd://h:1,", "a host and a port"),
        ("etcd://h:0", "above 0"),
        ("etcd://" + ",".join(["h:1"] * 10), "more than 9"),
        ("etcd://h:1/a b", "prefix"),
        ("etcd://h:1?ca=x", "needs etcds://"),
        ("etcds://h:1?key=x", "key needs cert"),
        ("etcds://h:1?ca=x&ca=y", "ca is given twice"),
        ("etcds://h:1?cacert=x", "not one of"),
        ("etcds://h:1?ca=%00", "control character"),
        ("etcd://me:hunter2@h:1", "TRADENET_ETCD_PASSWORD"),
        ("etcd://me:hunter2/x@h:1", "TRADENET_ETCD_PASSWORD"),
        ("etcd://me:x?hunter2@h:1", "TRADENET_ETCD_PASSWORD"),
        ("etcd://h:1?user=me&password=hunter2", "TRADENET_ETCD_PASSWORD"),
        ("etcd://h:1?user=me:hunter2", "TRADENET_ETCD_PASSWORD"),
    ],
)
def test_a_bad_url_says_why_and_never_shows_a_password(text, cause):
    with pytest.raises(BadInput, match=cause) as raised:
        parse_arbiter(text)
    assert "hunter2" not in str(raised.value)


@settings(deadline=None, max_examples=300)
@given(mutations(FULL.encode()))
def test_a_changed_url_is_refused_in_one_line_or_survives_being_written(data):
    try:
        url = parse_arbiter(data.decode("latin-1"))
    except BadInput as refusal:
        assert str(refusal).isprintable()
    else:
        assert parse_arbiter(str(url)) == url


@pytest.mark.parametrize("arbiter", ["peers", "none", FULL])
@pytest.mark.parametrize("role", [Role.MANAGER, Role.WITNESS, Role.ADVISOR])
def test_only_managers_and_witnesses_are_told_the_arbiter(tmp_path, arbiter, role):
    expected = "peers" if role == Role.ADVISOR else arbiter
    assert joined(found(tmp_path, arbiter=arbiter), tmp_path, role) == expected


def test_the_arbiter_survives_sealing(tmp_path):
    invitation = enrolment.invite(found(tmp_path, arbiter=FULL), "b", Role.MANAGER, 60_000)
    assert Sealed.of(invitation, "secret").open("secret", 0).arbiter == FULL


def test_a_joiner_may_change_addresses_and_files_and_keeps_the_prefix_and_user(tmp_path):
    arbiter = joined(found(tmp_path, arbiter=FULL), tmp_path, arbiter="etcds://near:1?ca=/mine.pem")
    assert arbiter == "etcds://near:1/desk/live?ca=/mine.pem&user=me%40desk"


@pytest.mark.parametrize(
    ("theirs", "ours", "cause"),
    [
        (FULL, "peers", "another kind"),
        (FULL, "none", "another kind"),
        ("peers", "etcd://h:1", "another kind"),
        ("peers", "none", "another kind"),
        (FULL, "etcd://h:1/tradenet", "prefix is /desk/live"),
        (FULL, "etcd://h:1?user=other", "not the user"),
    ],
)
def test_a_joiner_may_not_choose_another_judge(tmp_path, theirs, ours, cause):
    with pytest.raises(BadInput, match=cause):
        joined(found(tmp_path, arbiter=theirs), tmp_path, arbiter=ours)
    assert not (tmp_path / "b").exists()


def test_relative_files_are_made_absolute_whatever_the_folder_is_called(tmp_path, monkeypatch):
    here = tmp_path / "R&D 100%? é"
    here.mkdir()
    monkeypatch.chdir(here)
    founder = found(
        tmp_path, arbiter="etcds://h:1?ca=ca.pem", broker="fixs://h:1?sender=S&target=T&cert=c.pem"
    )
    assert parse_arbiter(founder.config.arbiter).ca == here / "ca.pem"
    assert parse_broker_url(founder.broker).gateway.cert == here / "c.pem"
    assert (
        parse_arbiter(joined(founder, tmp_path, arbiter="etcds://h:1?ca=../b.pem")).ca == tmp_path / "b.pem"
    )


@pytest.mark.parametrize("mdns", [None, False, True])
def test_mdns_survives_being_written(tmp_path, mdns):
    (tmp_path / "tradenet.toml").write_text(PREAMBLE + group_text("desk", GroupConfig(mdns=mdns), True))
    assert read_config(tmp_path / "tradenet.toml")["desk"].mdns is mdns
