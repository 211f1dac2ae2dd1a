"""Follows how the Queen would split one order among venues, as its quantity or average price changes."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Self

from msgspec.structs import replace

from tradenet.advisor.results import Route, public_route
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import parse_advice
from tradenet.core.trading.algo_terms import parse_venues
from tradenet.core.trading.values import Number

Ask = Callable[[q.AskRoute], Awaitable[q.Routed]]


def route_request(
    side: str, quantity: Number, symbol: str, limit: Number | None, venue: str | Iterable[str] | None
) -> q.AskRoute:
    advice = parse_advice(side, quantity, symbol, limit=limit)
    return q.AskRoute(0, advice.instrument, advice.side, advice.quantity, advice.limit, parse_venues(venue))


class Routes:
    """An endless async iterator of `Route`s.

    If no Queen answers it raises `Unreachable`, and may be read on.
    """

    def __init__(self, ask: Ask, request: q.AskRoute) -> None:
        self._ask, self._request = ask, request

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Route:
        while True:
            request = self._request
            route = public_route(await self._ask(request))
            heard = (route.quantity, route.vwap) if route.quantity else None
            if heard != request.heard or not request.waits:
                self._request = replace(request, waits=True, heard=heard)
                return route
