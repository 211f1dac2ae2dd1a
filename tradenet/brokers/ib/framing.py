"""The handshake and the frames, by ib_async's `Client` and `Decoder`, for trading and for data alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Generic, TypeVar

import ib_async
from ib_async.decoder import Decoder
from msgspec.structs import astuple

from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading.values import plain
from tradenet.errors import require

MAX_FRAME_BYTES = 16 * 1024 * 1024  # As in IB's own client.
VERSIONS = range(ib_async.Client.MinClientVersion, ib_async.Client.MaxClientVersion + 1)

Q = TypeVar("Q")
R = TypeVar("R")


class NotAGateway(Exception):
    """The bytes are not the TWS API, in any version that the library speaks."""


class _TextDecoder(Decoder):
    """A decoder that leaves numbers as text, and lets a failure be seen instead of logging it."""

    def parse(self, obj: object) -> None:
        pass

    def wrap(self, methodName: str, types: list[type], skip: int = 2) -> Callable[[list[str]], None]:
        return lambda fields: getattr(self.wrapper, methodName)(*fields[skip : skip + len(types)])


class _Encoder(ib_async.Client):
    """A client that only encodes. It has no throttle, and so no queue in which an order could grow stale."""

    def __init__(self, client_id: int) -> None:
        super().__init__(None)  # type: ignore[no-untyped-call]
        self.clientId, self.connState = client_id, self.CONNECTED
        self.version = 0
        self.output = bytearray(b"API\0" + _frame(f"v{VERSIONS[0]}..{VERSIONS[-1]}"))

    def serverVersion(self) -> int:
        return self.version

    def sendMsg(self, msg: str) -> None:
        self.output += _frame(msg)


class Framing(ABC, Generic[Q, R]):
    """The handshake and the frames. A subclass has the requests `Q` and the replies `R`."""

    def __init__(self, client_id: int, callbacks: object) -> None:
        self._client: Any = _Encoder(client_id)
        self._decoder = _TextDecoder(callbacks, 0)  # type: ignore[arg-type]
        self._input = bytearray()

    def take_output(self) -> bytes:
        output, self._client.output = self._client.output, bytearray()
        return bytes(output)

    def decode(self, data: bytes) -> list[R]:
        self._input += data
        while len(self._input) >= 4:
            end = 4 + int.from_bytes(self._input[:4])
            if end > MAX_FRAME_BYTES:
                raise NotAGateway("it does not speak the TWS API")
            if len(self._input) < end:
                break
            fields = self._input[4:end].decode(errors="backslashreplace").split("\0")[:-1]
            del self._input[:end]
            if self._client.version:
                self._interpret(fields)
            else:
                self._shake_hands(fields)
        return self._take_replies()

    @abstractmethod
    def encode(self, request: Q) -> None: ...

    @abstractmethod
    def _interpret(self, fields: list[str]) -> None: ...

    @abstractmethod
    def _take_replies(self) -> list[R]: ...

    def _encode_subscription(self, request: q.AskTicks | q.StopTicks | q.AskDepth | q.StopDepth) -> None:
        match request:
            case q.AskTicks(id, contract):
                self._client.reqMktData(id, library_contract(contract), "", False, False, [])
            case q.StopTicks(id):
                self._client.cancelMktData(id)
            case q.AskDepth(id, contract, rows, is_smart):
                self._client.reqMktDepth(id, library_contract(contract), rows, is_smart, [])
            case q.StopDepth(id, is_smart):
                self._client.cancelMktDepth(id, is_smart)

    def _shake_hands(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0] not in map(str, VERSIONS):
            raise NotAGateway(
                f"it does not speak the TWS API in a version from {VERSIONS[0]} to {VERSIONS[-1]}"
            )
        self._client.version = self._decoder.serverVersion = int(fields[0])
        self._client.startApi()


def _frame(text: str) -> bytes:
    payload = text.encode()
    return len(payload).to_bytes(4) + payload


def digits(number: Decimal | None) -> Any:
    """Return a number as text for the library.

    The library sends text as it is, where it would give a small `Decimal` an exponent.
    """
    return "" if number is None else plain(number)


def library_contract(contract: Contract) -> ib_async.Contract:
    texts = (each for each in astuple(contract) if isinstance(each, str))
    require("\0" not in "".join(texts), "no field of a contract holds the separator")
    return ib_async.Contract(
        secType=contract.type,
        conId=contract.id,
        symbol=contract.symbol,
        lastTradeDateOrContractMonth=contract.expiry,
        strike=digits(contract.strike) or 0.0,
        right=contract.right,
        multiplier=digits(contract.multiplier),
        exchange=contract.exchange,
        currency=contract.currency,
        localSymbol=contract.local_symbol,
        tradingClass=contract.trading_class,
    )
