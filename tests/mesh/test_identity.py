import shutil
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mesh.group import ALICE, AUTHORITY, NOW_MS, QUEEN, member
from tradenet.core.group.protocol.members import Credential, Role
from tradenet.errors import BadInput
from tradenet.mesh import identity
from tradenet.mesh.identity import Authority, Grant, Identity, is_signed_by

GRANT = AUTHORITY.invite("bob", Role.ADVISOR, NOW_MS, NOW_MS + 5)


def der(certificate):
    return certificate.public_bytes(Encoding.DER)


def forged(issuer, kind, name, role):
    """What the holder of `issuer`'s key can make: a copy of the real thing, under any name and role."""
    key = Ed25519PrivateKey.generate()
    claim, path_length = ("invitation?invited_ms=1&expires_ms=2", 0) if kind == "invitation" else (kind, None)
    draft = identity._draft(identity._subject("desk", kind, name, role), key, NOW_MS, claim, path_length)
    return key, identity._sign(draft, issuer.certificates[0].subject, issuer.key)


def test_a_redeemed_invitation_verifies_as_its_terms_and_a_fresh_key():
    first, second = GRANT.redeem(), GRANT.redeem()
    key = first.key.public_key().public_bytes_raw().hex()
    assert QUEEN.verify(first.chain) == Credential("bob", Role.ADVISOR, key, NOW_MS, NOW_MS + 5)
    assert second.credential.key != key
    assert (first.group, first.group_id) == ("desk", AUTHORITY.group_id)


def test_a_group_of_the_same_name_is_another_group():
    twin = Authority.create("desk", NOW_MS)
    assert twin.group_id != AUTHORITY.group_id
    with pytest.raises(BadInput, match="not signed"):
        QUEEN.verify(member("queen", Role.MANAGER, twin).chain)


def test_a_name_and_role_forged_into_the_member_certificate_are_not_read():
    _, leaf = forged(GRANT, "member", "queen", Role.MANAGER)
    credential = QUEEN.verify((der(leaf), der(GRANT.certificates[0])))
    assert (credential.name, credential.role) == ("bob", Role.ADVISOR)


@pytest.mark.parametrize("issuer", [GRANT, ALICE], ids=["invitation", "member"])
def test_only_the_authority_can_invite(issuer):
    key, invitation = forged(issuer, "invitation", "queen", Role.MANAGER)
    _, leaf = forged(Grant(key, (invitation,)), "member", "queen", Role.MANAGER)
    with pytest.raises(BadInput, match="not signed"):
        QUEEN.verify((der(leaf), der(invitation)))


def test_a_member_certificate_under_anothers_invitation_is_refused():
    with pytest.raises(BadInput, match="not signed"):
        QUEEN.verify((ALICE.chain[0], QUEEN.chain[1]))


def test_the_authority_does_not_pass_for_an_invitation():
    with pytest.raises(BadInput, match="not an invitation"):
        QUEEN.verify(tuple(map(der, GRANT.certificates)))


@settings(max_examples=300, deadline=None)
@given(st.integers(0, 1), st.integers(0, 1000), st.integers(1, 255))
def test_a_damaged_chain_is_bad_input_or_says_what_it_said(which, position, flip):
    chain = [bytearray(certificate) for certificate in ALICE.chain]
    chain[which][position % len(chain[which])] ^= flip
    try:
        credential = QUEEN.verify(tuple(map(bytes, chain)))
    except BadInput:
        return
    assert credential == ALICE.credential


def test_a_signature_holds_for_its_signer_and_statement_alone():
    signature = ALICE.sign(b"this")
    assert is_signed_by(ALICE.credential, b"this", signature)
    assert not is_signed_by(ALICE.credential, b"that", signature)
    assert not is_signed_by(QUEEN.credential, b"this", signature)
    assert not is_signed_by(ALICE.credential, b"this", b"")


@pytest.mark.parametrize("holder", [AUTHORITY, GRANT, ALICE], ids=lambda holder: type(holder).__name__)
def test_pem_is_read_back_whole_and_only_as_what_it_is(holder):
    pem, kind = holder.to_pem(), type(holder)
    assert kind.from_pem(pem).to_pem() == pem
    for other in {Authority, Grant, Identity} - {kind}:
        with pytest.raises(BadInput, match="certificates, not"):
            other.from_pem(pem)
    for damaged in (b"", b"\xff", pem[:-200], holder.certificates_pem()):
        with pytest.raises(BadInput):
            kind.from_pem(damaged)


def test_a_chain_stored_with_another_key_is_refused():
    with pytest.raises(BadInput, match="does not belong"):
        Identity.from_pem(Identity(ALICE.key, QUEEN.certificates).to_pem())


def test_a_newer_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(identity, "FORMAT_VERSION", 2)
        pem = Authority.create("desk", NOW_MS).to_pem()
    with pytest.raises(BadInput, match=r"has format 2, .* upgrade"):
        Authority.from_pem(pem)


@pytest.mark.parametrize("name", ["", "a/b", "x" * 33, "new\nline"])
def test_a_bad_name_is_refused(name):
    with pytest.raises(BadInput):
        Authority.create(name, NOW_MS)
    with pytest.raises(BadInput):
        AUTHORITY.invite(name, Role.ADVISOR, NOW_MS, NOW_MS)


def test_an_invitation_may_issue_no_further_authority():
    constraints = GRANT.certificates[0].extensions.get_extension_for_class(x509.BasicConstraints)
    assert constraints.value == x509.BasicConstraints(ca=True, path_length=0)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_openssl_accepts_the_chain_long_after_the_invitation_expired(tmp_path):
    (tmp_path / "root.pem").write_bytes(AUTHORITY.certificates_pem())
    (tmp_path / "chain.pem").write_bytes(ALICE.certificates_pem())
    command = "openssl verify -x509_strict -CAfile root.pem -untrusted chain.pem chain.pem"
    result = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "chain.pem: OK\n", result.stderr
