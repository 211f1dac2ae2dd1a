"""The JSON API under /api. Each method here is reached only with a valid credential."""

import logging
from collections.abc import Awaitable, Callable

import trio
from msgspec import Struct
from starlette.requests import Request
from starlette.responses import Response

from tradenet.advisor.baskets.jsonl import parse_line
from tradenet.advisor.client import Group
from tradenet.advisor.csv_export import as_csv
from tradenet.advisor.results import Order
from tradenet.console.credentials import ConsoleCredential, Keyring
from tradenet.console.group_view import CALL_SECONDS, GroupView
from tradenet.console.http_messages import json_response, order_response, read_form, read_text
from tradenet.console.server_sent_events import EventStream
from tradenet.console.submitter import Submitter
from tradenet.core.group.protocol import members
from tradenet.core.trading.advice import DEFAULT_EXPIRES_MS

Endpoint = Callable[[Request, ConsoleCredential], Awaitable[Response]]
log = logging.getLogger(__name__)


class _Cancel(Struct, forbid_unknown_fields=True):
    id: str


class _Halt(Struct, forbid_unknown_fields=True):
    cancel_all: bool = False


class Api:
    """The endpoints, by path, each with its HTTP method."""

    def __init__(
        self,
        group: Group,
        member: members.Credential,
        view: GroupView,
        submitter: Submitter,
        keyring: Keyring,
    ) -> None:
        self._group, self._member, self._view = group, member, view
        self._submitter, self._keyring = submitter, keyring
        self.endpoints: dict[str, tuple[str, Endpoint]] = {
            "/api/session": ("GET", self._session),
            "/api/status": ("GET", self._status),
            "/api/orders": ("GET", self._orders),
            "/api/orders.csv": ("GET", self._orders_as_csv),
            "/api/account": ("GET", self._account),
            "/api/price": ("GET", self._price),
            "/api/events": ("GET", self._events),
            "/api/advice": ("POST", self._advise),
            "/api/cancel": ("POST", self._cancel),
            "/api/halt": ("POST", self._halt),
            "/api/resume": ("POST", self._resume),
            "/api/sign-out": ("POST", self._sign_out),
        }

    async def _session(self, request: Request, caller: ConsoleCredential) -> Response:
        member = self._member
        return json_response(
            {
                "group": self._group.name,
                "member": member.name,
                "role": member.role,
                "may_halt": member.may_halt or member.role == members.Role.MANAGER,
                "credential": caller.name,
            }
        )

    async def _status(self, request: Request, caller: ConsoleCredential) -> Response:
        return json_response((await self._view.status.get()).as_json())

    async def _orders(self, request: Request, caller: ConsoleCredential) -> Response:
        orders = [order.as_json() for order in await self._view.orders()]
        return json_response({"orders": orders, "omitted": self._view.blotter.omitted})

    async def _orders_as_csv(self, request: Request, caller: ConsoleCredential) -> Response:
        headers = {"Content-Disposition": 'attachment; filename="orders.csv"'}
        return Response(as_csv(Order, await self._view.orders()), headers=headers, media_type="text/csv")

    async def _account(self, request: Request, caller: ConsoleCredential) -> Response:
        return json_response((await self._view.account.get()).as_json())

    async def _price(self, request: Request, caller: ConsoleCredential) -> Response:
        price = await self._group.price(request.query_params.get("symbol", ""), CALL_SECONDS)
        return json_response(price.as_json())

    async def _events(self, request: Request, caller: ConsoleCredential) -> Response:
        return EventStream(self._view, lambda: caller in self._keyring.credentials())

    async def _advise(self, request: Request, caller: ConsoleCredential) -> Response:
        advice = parse_line(await read_text(request), DEFAULT_EXPIRES_MS)
        deadline = trio.current_time() + CALL_SECONDS
        return order_response(await self._submitter.send(advice, caller.name, deadline))

    async def _cancel(self, request: Request, caller: ConsoleCredential) -> Response:
        order = await self._group.cancel((await read_form(request, _Cancel)).id, CALL_SECONDS)
        log.info("%s asked to cancel %s, which is %s", caller.name, order.id, order.state)
        return json_response(order.as_json(), 200 if order.is_final else 202)

    async def _halt(self, request: Request, caller: ConsoleCredential) -> Response:
        await self._group.halt((await read_form(request, _Halt)).cancel_all, CALL_SECONDS)
        return self._switched(caller, halted=True)

    async def _resume(self, request: Request, caller: ConsoleCredential) -> Response:
        await self._group.resume(CALL_SECONDS)
        return self._switched(caller, halted=False)

    async def _sign_out(self, request: Request, caller: ConsoleCredential) -> Response:
        await trio.to_thread.run_sync(self._keyring.revoke, caller.name)
        return json_response({})

    def _switched(self, caller: ConsoleCredential, halted: bool) -> Response:
        log.info("%s %s trading", caller.name, "halted" if halted else "resumed")
        self._view.status.outdate()
        self._view.account.outdate()
        return json_response({"halted": halted})
