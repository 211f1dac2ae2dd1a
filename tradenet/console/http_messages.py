"""Reading requests and writing answers."""

from typing import TypeVar

import msgspec
import trio
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from tradenet.advisor.results import Order
from tradenet.core.trading.order import State
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, TradenetError

MAX_BODY_BYTES = 16_384
BODY_SECONDS = 10

Form = TypeVar("Form", bound=msgspec.Struct)

_ORDER_STATUS = {
    **dict.fromkeys((State.WORKING, State.FILLED, State.CANCELLED), 200),
    **dict.fromkeys((State.PREAPPROVED, State.SENT, State.UNKNOWN), 202),
    **dict.fromkeys((State.DENIED, State.REJECTED, State.EXPIRED, State.UNAVAILABLE), 422),
}


class HttpRefusal(TradenetError):
    """The console itself turns a request away. It did nothing."""

    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status, self.headers = status, headers


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(content), status, headers, "application/json")


def order_response(order: Order) -> Response:
    return json_response(order.as_json(), _ORDER_STATUS[order.state])


async def read_start(request: Request) -> tuple[bytes, HttpRefusal | None]:
    """Read as much of the body as is allowed. Returns it, and the refusal if that is not all of it."""
    body = bytearray()
    with trio.move_on_after(BODY_SECONDS):
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    complaint = HttpRefusal(413, f"the body is longer than {MAX_BODY_BYTES} bytes")
                    return bytes(body[:MAX_BODY_BYTES]), complaint
            return bytes(body), None
        except ClientDisconnect:
            pass
    return bytes(body), HttpRefusal(408, "the body did not arrive whole")


async def read_text(request: Request) -> str:
    body, complaint = await read_start(request)
    if complaint is not None:
        raise complaint
    return as_text(body)


def as_text(body: bytes) -> str:
    try:
        return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise BadInput("the body is not UTF-8") from None


async def read_form(request: Request, form: type[Form]) -> Form:
    """Decode a JSON body as this struct. An empty body is an empty object."""
    try:
        return msgspec.json.decode(await read_text(request) or "{}", type=form)
    except msgspec.DecodeError as error:
        raise BadInput(printable(f"the body is wrong: {error}")) from None
