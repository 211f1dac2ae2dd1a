"""Samples of all that members say to each other. `python -m tests.release.wire` records only these.

They are made from the types, with another value in each field. Each line of kept/VERSION/wire.jsonl has
where it is said (`on`), its `bytes` in base64, and its `value` with the fields by name.
"""

import json
import re
from base64 import b64encode
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from functools import cache
from importlib import import_module
from itertools import count, cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec import Struct, msgpack
from msgspec import inspect as types

from tests.release.keys import KEPT, copy_with_keys
from tradenet import Advice
from tradenet.core.group.protocol.log import JournalRecord
from tradenet.core.group.protocol.requests import Advise, Replace
from tradenet.core.group.replica import Folded
from tradenet.data import row_pages
from tradenet.data.rows import Bar, Option, Story
from tradenet.home import Home
from tradenet.mesh import hello, member_records, signed_batches
from tradenet.mesh.frames import FrameDecoder, FrameKind, frame
from tradenet.mesh.record_publisher import RECORDS
from tradenet.mesh.service import Service
from tradenet.version import VERSION

ROOT = Path(__file__).parents[2]
FILE_NAME = "wire.jsonl"
PEER_ID = b"a peer id"
ADDRESS = "127.0.0.1:7400"
NOON = datetime(2024, 1, 1, 12, tzinfo=UTC)
# Fields that are checked as they are decoded.
CHECKED = {"symbol": "AAPL", "subject": "MSFT", "venue": "ECN", "interval": "5m"}
# Fields that are sent by their place, and had another name when they were first recorded.
RECORDED_AS = {"merge_state": "estate"}


class Channel(NamedTuple):
    carries: Any
    encode: Any
    decode: Any

    def samples(self):
        if self.carries is Bar:  # msgspec cannot describe a time that is a date or a datetime.
            return [Bar(time, *map(Decimal, "24135")) for time in (NOON.date(), NOON)]
        kind = types.type_info(self.carries)
        if isinstance(kind, types.EnumType):
            return list(self.carries)
        return [value for each in getattr(kind, "types", [kind]) for value in _values(each, count(1))]


def _link(carries):
    def decode(data):
        [(kind, body)] = FrameDecoder(len(data)).feed(data)
        assert kind == FrameKind.MESSAGE
        return msgpack.decode(body, type=carries)

    return Channel(carries, lambda message: frame(FrameKind.MESSAGE, msgpack.encode(message)), decode)


def _body(carries):
    return Channel(carries, msgpack.encode, lambda data: msgpack.decode(data, type=carries))


def _page(row):
    return Channel(
        row,
        lambda value: next(row_pages.pack(row, [value])).body,
        lambda data: row_pages.unpack(row, row_pages.Page(1, data))[0],
    )


def services():
    """Found in the source, so that a new one cannot be overlooked."""
    for path in sorted((ROOT / "tradenet").rglob("*.py")):
        if re.search(r"\bService\(", path.read_text()):
            module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            for value in vars(module).values():
                held = value.values() if isinstance(value, dict) else [value]
                yield from (each for each in held if isinstance(each, Service))


@cache
def channels():
    found = {
        RECORDS: _link(member_records.SignedRecord),
        "hello": _body(hello.Hello),
        "record": _body(member_records.MemberRecord),
        "batch": _body(Advise | Replace),
        "entry": _body(JournalRecord),
        "checkpoint": _body(Folded),
        **{f"page of {row.__name__}": _page(row) for row in (Option, Story)},
    }
    for service in services():
        found[f"{service.protocol} asks"] = _link(service.asks)
        found[f"{service.protocol} answers"] = _link(service.answers)
    enums = {enum for each in found.values() for enum in _enums(types.type_info(each.carries))}
    by_name = {f"enum {enum.__name__}": _body(enum) for enum in enums}
    assert len(by_name) == len(enums), "two enums share a name"
    return found | by_name | {"page of Bar": _page(Bar)}


def _enums(kind):
    if isinstance(kind, types.EnumType):
        yield kind.cls
    parts = [field.type for field in getattr(kind, "fields", ())]
    parts += [*getattr(kind, "types", ()), *getattr(kind, "item_types", ())]
    parts += [getattr(kind, name) for name in ("item_type", "key_type", "value_type") if hasattr(kind, name)]
    for part in parts:
        yield from _enums(part)


def _values(kind, numbers, name=""):
    """More than one only where there is a choice of types."""

    def of(part):
        return _values(part, numbers, name)

    match kind:
        case types.UnionType():
            return [v for each in kind.types if not isinstance(each, types.NoneType) for v in of(each)]
        case types.StructType():
            columns = [_values(field.type, numbers, field.name) for field in kind.fields]
            names = [field.name for field in kind.fields]
            return [kind.cls(**dict(zip(names, row, strict=True))) for row in _rows(columns)]
        case types.TupleType():
            return _rows([of(each) for each in kind.item_types])
        case types.ListType():
            return [of(kind.item_type)]
        case types.VarTupleType():
            return [tuple(of(kind.item_type))]
        case types.FrozenSetType():
            return [frozenset(of(kind.item_type))]
        case types.DictType():
            return [dict([row]) for row in _rows([of(kind.key_type), of(kind.value_type)])]
        case types.EnumType():
            return [list(kind.cls)[next(numbers) % len(kind.cls)]]
    number = next(numbers)
    scalars = {
        types.BoolType: number % 2 == 1,
        types.IntType: number,
        types.FloatType: number + 0.5,
        types.DecimalType: Decimal(f"{number}.50"),
        types.StrType: CHECKED.get(name, f"t{number}"),
        types.BytesType: number.to_bytes(2),
        types.DateType: NOON.date() + timedelta(number),
        types.DateTimeType: NOON + timedelta(number),
    }
    return [scalars[type(kind)]]


def _rows(columns):
    cycles = list(map(cycle, columns))
    return [tuple(map(next, cycles)) for _ in range(max(map(len, columns), default=1))]


def named(value):
    """As JSON. A struct's tag is under the empty key."""
    match value:
        case Struct():
            tag = value.__struct_config__.tag
            fields = {
                RECORDED_AS.get(name, name): named(getattr(value, name)) for name in value.__struct_fields__
            }
            return fields if tag is None else {"": tag} | fields
        case Enum():
            return value.name
        case dict():
            return list(map(named, value.items()))
        case list() | tuple() | frozenset():
            return list(map(named, value))
        case bytes():
            return value.hex()
        case Decimal() | date():
            return str(value)
    return value


def signed_by(member):
    """With real certificates and signatures, which the samples lack."""
    [batch] = signed_batches.for_the_wire([Advise(Advice.buy(100, "AAPL", id="signed"), 1)], member)
    record = member_records.MemberRecord(member.chain, (ADDRESS,), (RECORDS,), 1, member_records.LIFETIME_MS)
    return {
        "signed hello": hello.introduce(member, PEER_ID).to_frame(),
        "signed batch": msgpack.encode(batch),
        "signed record": msgpack.encode(member_records.sign(member, record)),
    }


def record_wire(release):
    lines = {}
    for place, channel in sorted(channels().items()):
        for sample in channel.samples():
            data, value = channel.encode(sample), named(sample)
            lines.setdefault((data, json.dumps(value)), {"on": [], "value": value})["on"].append(place)
    with TemporaryDirectory() as folder:
        ada = Home(copy_with_keys(release, Path(folder, "kept")) / "ada").membership()
        lines |= {(data, ""): {"on": [place]} for place, data in signed_by(ada.identity).items()}
    with (release / FILE_NAME).open("w") as file:
        for (data, _), line in lines.items():
            print(json.dumps(line | {"bytes": b64encode(data).decode()}, separators=(",", ":")), file=file)


if __name__ == "__main__":
    record_wire(KEPT / VERSION)
