"""The ASGI application: every request passes through `_answer`, so no path can miss its check."""

import logging

from msgspec import Struct
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from tradenet.console.api import Api
from tradenet.console.auth import Authenticator
from tradenet.console.http_listener import HttpConnection
from tradenet.console.http_messages import HttpRefusal, json_response, read_form
from tradenet.console.static_files import StaticFiles
from tradenet.console.webhook import Webhook
from tradenet.errors import BadInput, Refused, TradenetError, Unreachable

SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "manifest-src 'self'; worker-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types worker"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)


class _Pairing(Struct, forbid_unknown_fields=True):
    code: str


class App:
    """Routes each request, adds the security headers, and turns errors into JSON answers."""

    def __init__(self, auth: Authenticator, api: Api, webhook: Webhook) -> None:
        self._auth, self._api, self._webhook, self._static_files = auth, api, webhook, StaticFiles()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await send({"type": "websocket.close"})
            return

        is_unread = _has_body(scope)

        async def receive_noted() -> Message:
            nonlocal is_unread
            message = await receive()
            is_unread = message.get("more_body", False)
            return message

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in SAFETY_HEADERS.items():
                    headers.setdefault(name, value)
                if is_unread and scope["http_version"] == "1.1":
                    headers["Connection"] = "close"  # Hypercorn may hang up unannounced, on the next request.
            await send(message)

        HttpConnection.of(scope).prolong()
        try:
            response = await self._answer(Request(scope, receive_noted))
            await response(scope, receive, send_safely)
        except TradenetError as error:
            await _explain(error)(scope, receive, send_safely)

    async def _answer(self, request: Request) -> Response:
        path = request.scope["path"]
        if path == "/webhook":
            _check_method(request, "POST")
            return await self._webhook.receive(request)
        if path == "/api/pair":
            self._auth.check_site(request)
            _check_method(request, "POST")
            return await self._auth.pair(request, (await read_form(request, _Pairing)).code)
        if path.startswith("/api/"):
            caller = self._auth.admit(request)
            if path not in self._api.endpoints:
                raise HttpRefusal(404, "the API has no such path")
            method, endpoint = self._api.endpoints[path]
            _check_method(request, method)
            return await endpoint(request, caller)
        self._auth.check_site(request)
        _check_method(request, "GET", "HEAD")
        return self._static_files.serve(request)


def _has_body(scope: Scope) -> bool:
    headers = Headers(scope=scope)
    return "transfer-encoding" in headers or headers.get("content-length", "0") != "0"


def _check_method(request: Request, *allowed: str) -> None:
    if request.method not in allowed:
        raise HttpRefusal(405, f"this path takes {allowed[0]}", {"Allow": ", ".join(allowed)})


def _explain(error: TradenetError) -> Response:
    match error:
        case HttpRefusal():
            return json_response({"error": str(error)}, error.status, error.headers)
        case BadInput():
            return json_response({"error": str(error)}, 400)
        case Refused():
            return json_response({"error": str(error)}, 403)
        case Unreachable():
            return json_response({"error": str(error)}, 504)
    log.error("%s", error)
    return json_response({"error": "the console cannot use its own files; see its log"}, 500)
