"""Advice, signed by its advisor. Noise convinces the Queen; a signature also convinces a later auditor.

A signature costs as much as a dozen advice, so one covers all that is sent together.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Annotated

import msgspec

from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Credential
from tradenet.errors import BadInput
from tradenet.mesh.identity import Identity, is_signed_by

MAX_BODY_BYTES = 128 * 1024

_decode = msgspec.msgpack.Decoder(
    Annotated[list[q.Advise | q.Replace], msgspec.Meta(max_length=q.MAX_ADVICE_A_BATCH)]
).decode


def for_the_wire(requests: Iterable[q.Request], advisor: Identity) -> Iterator[q.Batch | q.Request]:
    """Yield requests in the same order, with each run of advice packed into signed batches."""
    for is_advice, run in groupby(requests, lambda request: isinstance(request, q.Advise | q.Replace)):
        if not is_advice:
            yield from run
            continue
        advice = list(run)
        for start in range(0, len(advice), q.MAX_ADVICE_A_BATCH):
            for body in _bodies(advice[start : start + q.MAX_ADVICE_A_BATCH]):
                yield q.Batch(body, advisor.sign(_statement(advisor.group_id, body)))


def _bodies(advice: list[q.Request]) -> list[bytes]:
    """Encode advice as one body, or as several if it is too long. Quotes and lists of venues make it so."""
    body, half = msgspec.msgpack.encode(advice), len(advice) // 2
    return (
        [body] if len(body) <= MAX_BODY_BYTES or not half else _bodies(advice[:half]) + _bodies(advice[half:])
    )


def open_batch(batch: q.Batch, advisor: Credential, group_id: str) -> list[q.Advise | q.Replace]:
    """Check a batch's signature, and return its advice. Raises `BadInput`."""
    if not is_signed_by(advisor, _statement(group_id, batch.body), batch.signature):
        raise BadInput(f"a batch of advice is not signed by {advisor.name}")
    try:
        advice: list[q.Advise | q.Replace] = _decode(batch.body)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f"a batch of advice cannot be decoded: {error}") from None
    return advice


def _statement(group_id: str, body: bytes) -> bytes:
    return b"tradenet-advice:" + bytes.fromhex(group_id) + body
