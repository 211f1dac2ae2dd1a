import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.core.fix.mutations import mutations
from tests.core.fix.scenarios import dictionaries
from tests.shared_data import shared_file
from tradenet.core.fix.codec import Decoder, Message, frame
from tradenet.core.fix.dictionary import MAX_DICTIONARY_BYTES, Dictionary
from tradenet.core.fix.reject_reasons import Flaw, RejectReason
from tradenet.errors import BadInput
from tradenet.exchange.fix_dictionary_loader import load_dictionaries

XML = """<fix major="4" minor="4">
<header><field name="MsgType" required="Y"/><field name="Route" required="N"/></header>
<trailer><field name="Seal" required="N"/></trailer>
<messages><message name="Basket" msgtype="U1">
  <field name="Size" required="Y"/><field name="Flags" required="N"/><component name="Legs" required="N"/>
</message></messages>
<components><component name="Legs">
  <field name="Day" required="Y"/>
  <group name="NoLegs" required="Y">
    <field name="Leg" required="N"/><field name="Ratio" required="Y"/>
    <group name="NoNotes" required="N"><field name="Note" required="N"/></group>
  </group>
</component></components>
<fields>
  <field number="35" name="MsgType" type="STRING"/><field number="115" name="Route" type="STRING"/>
  <field number="900" name="Seal" type="STRING"/><field number="38" name="Size" type="QTY"/>
  <field number="18" name="Flags" type="MULTIPLEVALUESTRING"><value enum="A"/><value enum="B"/></field>
  <field number="75" name="Day" type="LOCALMKTDATE"/><field number="555" name="NoLegs" type="NUMINGROUP"/>
  <field number="600" name="Leg" type="STRING"/><field number="623" name="Ratio" type="INT"/>
  <field number="700" name="NoNotes" type="NUMINGROUP"/><field number="701" name="Note" type="STRING"/>
  <field number="55" name="Symbol" type="STRING"/>
</fields></fix>"""
FULL = "115=R|555=2|600=a|623=1|700=2|701=x|701=y|600=b|623=-1|38=.5|18=B A|75=20240229|900=S|"
BASKETS = Dictionary(XML.encode())


def decoded(fields, version="FIX.4.4"):
    return Decoder().feed(frame(version, f"35=U1|{fields}".replace("|", "\x01")))[0]


@pytest.mark.parametrize("fields", [FULL, "38=1|", "38=1|555=0|", "555=01|600=a|623=1|38=1.|"])
def test_sound_message_passes(fields):
    assert BASKETS.check(decoded(fields)) is None


@pytest.mark.parametrize(
    ("fields", "reason", "tag"),
    [
        ("18=A|", RejectReason.TAG_MISSING, "38"),
        ("38=1|555=2|600=a|600=b|623=1|", RejectReason.TAG_MISSING, "623"),
        ("38=1|5000=x|", RejectReason.INVALID_TAG, "5000"),
        ("38=1|55=x|", RejectReason.TAG_NOT_FOR_KIND, "55"),
        ("38=1|600=a|", RejectReason.TAG_NOT_FOR_KIND, "600"),
        ("38=1e3|", RejectReason.BAD_FORMAT, "38"),
        ("38=1|75=20241301|", RejectReason.BAD_FORMAT, "75"),
        ("38=1|18=A C|", RejectReason.OUT_OF_RANGE, "18"),
        ("38=1|38=1|", RejectReason.TAG_REPEATED, "38"),
        ("38=1|115=R|", RejectReason.TAG_OUT_OF_ORDER, "115"),
        ("900=S|38=1|", RejectReason.TAG_OUT_OF_ORDER, "38"),
        ("38=1|555=1|623=1|600=a|", RejectReason.GROUP_ORDER, "623"),
        ("38=1|555=0|600=a|623=1|", RejectReason.GROUP_COUNT, "555"),
        ("38=1|555=1|600=a|623=1|700=2|701=x|", RejectReason.GROUP_COUNT, "700"),
        pytest.param(f"38=1|555={'9' * 5000}|", RejectReason.GROUP_COUNT, "555", id="endless count"),
    ],
)
def test_flaw_is_named_with_its_tag(fields, reason, tag):
    assert BASKETS.check(decoded(fields)) == Flaw(reason, tag)


@given(mutations(FULL.encode()) | st.binary())
def test_any_message_passes_or_has_a_flaw_in_a_tag_that_it_has_or_needs(data):
    if isinstance(message := decoded(data.decode("latin-1")), Message) and (flaw := BASKETS.check(message)):
        assert (flaw.tag or "35") in message or flaw.reason in (
            RejectReason.TAG_MISSING,
            RejectReason.INVALID_KIND,
        )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</fix>", "", "not XML: .* line"),
        ("<fix ", "<?xml version='1.0' encoding='nonsense'?><fix ", "not XML"),
        (XML, "<html/>", "root element is 'html'"),
        ('minor="4"', 'minor="1"', "it is for 'FIX.4.1'"),
        ("messages>", "notes>", "no <messages>"),
        ('number="55" ', "", "'field' has no number"),
        ('name="Day" required', 'name="Night" required', "'Night' is used but not defined"),
        ('<field name="Day" required="Y"/>', '<component name="Legs"/>', "'Legs' contains itself"),
        ('<field name="Note" required="N"/>', "", "'NoNotes' has no fields"),
        ("</fix>", "</fix>" + " " * MAX_DICTIONARY_BYTES, "larger than"),
    ],
    ids=lambda value: value[:20],
)
def test_unusable_dictionary_is_refused_with_its_file_and_the_cause(tmp_path, old, new, cause):
    (path := tmp_path / "mine.xml").write_text(XML.replace(old, new))
    with pytest.raises(BadInput, match=rf"mine\.xml: .*{cause}"):
        load_dictionaries([path])


def test_only_a_version_with_a_dictionary_is_checked_and_none_may_have_two(tmp_path):
    with pytest.raises(BadInput, match="No such file"):
        load_dictionaries([path := tmp_path / "mine.xml"])
    path.write_text(XML)
    validate = load_dictionaries([path])
    assert validate(decoded("")) and validate(decoded("", "FIX.4.2")) is None
    with pytest.raises(BadInput, match="second dictionary"):
        load_dictionaries([path, path])


def test_all_that_a_real_engine_logged_passes():
    validate = load_dictionaries(dictionaries())
    log = shared_file("fix/logs/FIX.4.2-CLIENT1-EXECUTOR.messages.log").read_bytes()
    messages = [item for item in Decoder().feed(log) if isinstance(item, Message)]
    assert messages and not any(map(validate, messages))
