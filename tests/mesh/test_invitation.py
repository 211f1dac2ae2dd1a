from unittest.mock import patch

import msgspec
import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.fix.mutations import mutations
from tradenet.core.group.protocol.members import Role
from tradenet.errors import BadInput
from tradenet.mesh.identity import Authority
from tradenet.mesh.invitation import BEGIN, END, Invitation, Sealed

NOW_MS = 1_900_000_000_000
PASSPHRASE = "caf\u00e9"


@pytest.fixture(scope="module")
def sealed():
    grant = Authority.create("desk", NOW_MS).invite("alice", Role.MANAGER, NOW_MS, NOW_MS + 1000)
    return Sealed.of(Invitation(grant, ("10.0.0.1:7400",), "fix://broker"), PASSPHRASE)


def test_it_survives_mail_and_another_keyboard(sealed):
    mail = "Hello,\r\n" + "".join(f"> > {line} \r\n" for line in sealed.to_text().splitlines()) + "Bye"
    opened = Sealed.from_text(mail).open("cafe\u0301", NOW_MS)
    assert (opened.grant.name, opened.addresses, opened.broker) == (
        "alice",
        ("10.0.0.1:7400",),
        "fix://broker",
    )


def test_nothing_in_it_is_readable(sealed):
    assert not any(word in sealed.data for word in (b"alice", b"10.0.0.1", b"fix://", b"PRIVATE"))


@pytest.mark.parametrize(
    ("passphrase", "now_ms", "cause"),
    [
        ("cafe", NOW_MS, "passphrase is wrong"),
        (" ", NOW_MS, "empty"),
        (PASSPHRASE, NOW_MS + 1001, "expired at"),
    ],
)
def test_it_opens_only_with_its_passphrase_and_in_time(sealed, passphrase, now_ms, cause):
    with pytest.raises(BadInput, match=cause):
        sealed.open(passphrase, now_ms)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200] + ("A" if text[200] != "A" else "B") + text[201:], "damaged"),
        (lambda text: text[:200] + "é" + text[201:], "damaged"),
        (lambda text: text[:500], "damaged"),
        (lambda text: text + text, "more than one"),
        (lambda text: "", "not an invitation"),
    ],
)
def test_damage_is_told_from_a_wrong_passphrase(sealed, change, cause):
    with pytest.raises(BadInput, match=cause):
        Sealed.from_text(change(sealed.to_text()))


def test_a_newer_format_is_refused(sealed):
    with pytest.raises(BadInput, match="format 2"):
        Sealed.from_text(Sealed(b"\x02" + sealed.data[1:]).to_text())


GRANT = Authority.create("desk", NOW_MS).invite("alice", Role.MANAGER, NOW_MS, NOW_MS + 1000)
CIPHER = ChaCha20Poly1305(bytes(32))  # In place of scrypt, which is slow on purpose.
CONTENTS = {"grant": GRANT.to_pem(), "addresses": ["10.0.0.1:7400"], "broker": "", "arbiter": "none"}


def encrypted(plain):
    head = b"\x01" + bytes(16)
    return Sealed(head + CIPHER.encrypt(bytes(12), plain, head))


def verdict(text):
    with patch("tradenet.mesh.invitation._cipher", return_value=CIPHER):
        try:
            grant = Sealed.from_text(text).open(PASSPHRASE, NOW_MS).grant
        except BadInput as refusal:
            assert str(refusal).isprintable()
            return None
    return grant.name, grant.role, grant.expires_at_ms


VALID = encrypted(msgspec.msgpack.encode(CONTENTS))
TERMS = ("alice", Role.MANAGER, NOW_MS + 1000)


@settings(deadline=None, max_examples=300)
@given(
    st.text()
    | st.text().map(lambda body: f"{BEGIN}\n{body}\n{END}")
    | st.binary().map(lambda data: Sealed(b"\x01" + data).to_text())
    | st.binary().map(lambda plain: encrypted(plain).to_text())
)
def test_arbitrary_input_at_any_layer_is_refused_in_one_line(text):
    assert verdict(text) is None


@settings(deadline=None, max_examples=500)
@given(
    mutations(VALID.to_text().encode()).map(lambda data: data.decode("latin-1"))
    | mutations(VALID.data).map(lambda data: Sealed(data).to_text())
    | mutations(msgspec.msgpack.encode(CONTENTS)).map(lambda plain: encrypted(plain).to_text())
)
def test_a_change_at_any_layer_is_refused_or_grants_the_same(text):
    assert verdict(text) in (None, TERMS)


def test_contents_that_are_not_text_or_nest_without_end_are_damage():
    plain = msgspec.msgpack.encode(CONTENTS)
    assert verdict(VALID.to_text()) == TERMS
    assert verdict(encrypted(plain.replace(b"none", b"\xff" * 4)).to_text()) is None
    assert verdict(encrypted(b"\x81\xa1x" + b"\x91" * 100_000).to_text()) is None
