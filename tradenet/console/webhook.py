"""`POST /webhook`: turns an authenticated alert into advice."""

import logging
from functools import partial

import trio
from starlette.requests import Request
from starlette.responses import Response

from tradenet.console.alert_ids import AlertIds
from tradenet.console.alert_parser import parse_alert, secrets_in
from tradenet.console.auth import Authenticator
from tradenet.console.http_messages import as_text, order_response, read_start
from tradenet.console.submitter import Submitter
from tradenet.errors import BadInput

PATIENCE_SECONDS = 2  # TradingView waits for three, the network included.

log = logging.getLogger(__name__)


class Webhook:
    def __init__(self, auth: Authenticator, submitter: Submitter, alert_ids: AlertIds) -> None:
        self._auth, self._submitter, self._alert_ids = auth, submitter, alert_ids

    async def receive(self, request: Request) -> Response:
        deadline = trio.current_time() + PATIENCE_SECONDS
        body, complaint = await read_start(request)
        sender, secret = self._auth.admit_webhook(request, secrets_in(body.decode("utf-8-sig", "replace")))
        if complaint is not None:
            raise complaint
        try:
            alert = parse_alert(as_text(body), secret)
        except BadInput as fault:
            log.warning("refused an alert from %s: %s", sender, fault)  # TradingView shows only the status.
            raise
        find_id = None if alert.advice.id else partial(self._alert_ids.id_for, alert.fingerprint)
        return order_response(await self._submitter.send(alert.advice, sender, deadline, find_id))
