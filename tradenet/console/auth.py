"""Authenticates requests, and checks which page they came from.

A valid token always passes, however many tries have failed: anybody can send failures from the address of a
proxy or of TradingView, and tokens are too long to guess. A pairing code is short, so an address that has
spent its tries does not get one checked.
"""

import hmac
import logging
from collections.abc import Iterable

import trio
from starlette.requests import Request
from starlette.responses import Response

from tradenet.console.allowed_origins import Site
from tradenet.console.credentials import DEVICE_SECONDS, ConsoleCredential, CredentialKind, Keyring, digest
from tradenet.console.failed_logins import WINDOW_SECONDS, Attempts
from tradenet.console.http_listener import HttpConnection
from tradenet.console.http_messages import HttpRefusal, json_response
from tradenet.core.trading.values import printable

log = logging.getLogger(__name__)

_CHALLENGE = {"WWW-Authenticate": "Bearer"}


class Authenticator:
    """Checks tokens, cookies, webhook secrets and pairing codes, and counts failures by address."""

    def __init__(self, site: Site, keyring: Keyring, member: str, webhook_secret: str | None) -> None:
        """Browsers share cookies between the ports of a host, so each `member` has a cookie of its own."""
        self._site, self._keyring = site, keyring
        self._cookie = f"tradenet-{digest(member)[:8]}"
        self._given = None if webhook_secret is None else digest(webhook_secret)
        self._attempts, self._pairings = Attempts(), Attempts()
        self._pairing = trio.Lock()

    def admit(self, request: Request) -> ConsoleCredential:
        """Return the caller's credential, from a script's bearer token or else a device's cookie."""
        scheme, _, secret = request.headers.get("authorization", "").partition(" ")
        kind = CredentialKind.TOKEN if scheme.lower() == "bearer" else CredentialKind.DEVICE
        secret = secret.strip() if kind == CredentialKind.TOKEN else request.cookies.get(self._cookie, "")
        if not secret:
            raise HttpRefusal(401, "pair this device, or send a token as `Authorization: Bearer`", _CHALLENGE)
        credential = self._keyring.find(kind, secret)
        if credential is None:
            raise self._failure(request, self._attempts, f"this {kind} is unknown, expired or revoked")
        self._trust(request)
        if kind == CredentialKind.DEVICE:
            self._check_own_page(request)
        return credential

    def admit_webhook(self, request: Request, candidates: Iterable[str]) -> tuple[str, str]:
        """Find the webhook secret among the candidates, and return its credential's name and the secret."""
        secret = None
        for secret in candidates:
            is_given = self._given is not None and hmac.compare_digest(self._given, digest(secret))
            stored = None if is_given else self._keyring.find(CredentialKind.WEBHOOK, secret)
            if is_given or stored is not None:
                self._trust(request)
                return stored.name if stored else "the environment's secret", secret
        if secret is None:
            raise HttpRefusal(401, 'the body must be JSON with the webhook\'s secret under "secret"')
        raise self._failure(request, self._attempts, "this secret is unknown or revoked")

    async def pair(self, request: Request, code: str) -> Response:
        """Exchange a pairing code for a device's cookie."""
        async with self._pairing:  # Or a burst would all be checked before its first failure was counted.
            if self._pairings.is_spent(self._address(request), trio.current_time()):
                raise _slow_down()
            paired = await trio.to_thread.run_sync(self._keyring.redeem, code)
            if paired is None:
                raise self._failure(request, self._pairings, "this code is wrong, used or expired")
        device, token = paired
        log.info("paired %s from %s", device.name, self._address(request))
        is_tls = self._site.tls is not None or self._site.is_proxied(request.headers.get("origin"))
        response = json_response({"credential": device.name})
        response.set_cookie(
            self._cookie, token, DEVICE_SECONDS, secure=is_tls, httponly=True, samesite="strict"
        )
        return response

    def check_site(self, request: Request) -> None:
        """Refuse a request whose Host or Origin is not the console's own."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._site.knows_host(host):
            raise HttpRefusal(421, "the console does not go by this Host; see --proxy and --cert")
        if origin is not None and not self._site.knows_origin(origin, host):
            raise HttpRefusal(403, "a page from another Origin may not use the console")

    def _check_own_page(self, request: Request) -> None:
        """Refuse a cookie that another page has sent.

        SameSite lets the cookie through from other ports and sibling names.
        """
        is_foreign = request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        if is_foreign or (request.method not in ("GET", "HEAD") and "origin" not in request.headers):
            raise HttpRefusal(403, "a device's cookie counts only from the console's own Origin")

    def _trust(self, request: Request) -> None:
        self.check_site(request)
        HttpConnection.of(request.scope).is_trusted = True

    def _failure(self, request: Request, attempts: Attempts, reason: str) -> HttpRefusal:
        address, now = self._address(request), trio.current_time()
        if attempts.is_spent(address, now):
            return _slow_down()
        attempts.fail(address, now)
        log.warning("turned %s away: %s", address, reason)
        return HttpRefusal(401, reason, _CHALLENGE)

    def _address(self, request: Request) -> str:
        """The caller's address. Behind a proxy it is the last forwarded one, which our own proxy added."""
        if self._site.proxy and (forwarded := request.headers.getlist("x-forwarded-for")):
            return printable(forwarded[-1].rpartition(",")[2].strip(), 64)
        return request.client.host if request.client else ""


def _slow_down() -> HttpRefusal:
    return HttpRefusal(429, "too many failed tries; wait a minute", {"Retry-After": str(WINDOW_SECONDS)})
