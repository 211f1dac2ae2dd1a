"""Asking Yahoo, through yfinance.

yfinance knows how to be let in: a browser's TLS handshake, the cookie, the crumb and the consent form. That
part, `YfData`, is used here. Its `Ticker` is not, since it turns failures into empty tables, puts a symbol
into a path unescaped, and keeps answers with no expiry. `YfData` has habits of its own, undone below: it is
one for the whole process, stores cookies in the user's folders, logs to stderr, keeps the text of a refusal
as its crumb, and meets any error, even an unknown symbol, by dropping the cookie and asking again.
"""

import logging
import time
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

import msgspec
from curl_cffi.curl import CURL_WRITEFUNC_ERROR
from curl_cffi.requests import Response, Session
from curl_cffi.requests.exceptions import Timeout
from yfinance.data import SingletonMeta, YfData
from yfinance.exceptions import YFRateLimitError

from tradenet.core.trading.values import printable
from tradenet.data.errors import RateLimited, UpstreamFailure
from tradenet.data.sources.web_text import retry_seconds

API = "https://query2.finance.yahoo.com"
MAX_REPLY_BYTES = 32 * 2**20
MAX_REDIRECTS = 10

_TOO_MANY = (b"Too Many Requests", b"Edge: Too Many Requests")

T = TypeVar("T")
Parameters = Mapping[str, str | int]


class Declined(UpstreamFailure):
    """Yahoo said no in its own words, which the caller may know how to read."""

    def __init__(self, status: int, description: str) -> None:
        super().__init__(f"Yahoo answered HTTP {status}: {printable(description)}")
        self.status = status
        self.description = description


class _Reason(msgspec.Struct):
    description: str


class _YahooError(msgspec.Struct):
    error: _Reason


@dataclass
class _YahooCall:
    """One question to Yahoo, with whatever requests for a cookie and a crumb it takes."""

    url: str
    timeout_seconds: float
    deadline: float
    limited: RateLimited | None = None


_call: ContextVar[_YahooCall] = ContextVar("call")
logging.getLogger("yfinance").addFilter(lambda _: _call.get(None) is None)


class _Session(Session[Response]):
    """The HTTP session through which every request that yfinance makes passes."""

    def __init__(self, mirror: str | None) -> None:
        super().__init__(impersonate="chrome", trust_env=mirror is None, max_redirects=MAX_REDIRECTS)
        self._mirror = mirror

    def request(self, method: Any, url: str, **options: Any) -> Response:  # type: ignore[override]
        call = _call.get()
        is_question = url == call.url
        left_seconds = max(call.deadline - time.monotonic(), 0.001)
        # The cookie's host is on lists of blocked advertisers, and most questions can do without it.
        options["timeout"] = left_seconds if is_question else min(left_seconds, call.timeout_seconds / 4)
        response = self._send(method, url, options)
        status = response.status_code
        if status == 429 or response.content.startswith(_TOO_MANY):
            wait_seconds = retry_seconds(response.headers.get("Retry-After"))
            call.limited = RateLimited("Yahoo wants fewer requests (HTTP 429)", wait_seconds)
            raise YFRateLimitError
        if is_question and status not in (200, 401, 403):  # Only those two might yield to a new crumb.
            raise _failure(response)
        if url.endswith("/getcrumb") and status != 200:
            raise ConnectionError("no crumb")  # yfinance then goes on without one.
        return response

    def _send(self, method: Any, url: str, options: dict[str, Any]) -> Response:
        if self._mirror:
            parts = urlsplit(url)
            url = f"{self._mirror}/{parts.path.lstrip('/')}" + (f"?{parts.query}" if parts.query else "")
            options["allow_redirects"] = False
        content = bytearray()

        def collect(chunk: bytes) -> int:
            content.extend(chunk)
            return len(chunk) if len(content) <= MAX_REPLY_BYTES else CURL_WRITEFUNC_ERROR

        try:
            response = super().request(method, url, content_callback=collect, **options)
        except OSError:
            if len(content) > MAX_REPLY_BYTES:
                raise UpstreamFailure(f"Yahoo's reply is over {MAX_REPLY_BYTES // 2**20} MiB") from None
            raise
        response.content = bytes(content)
        return response


class _OnePerSource(SingletonMeta):  # type: ignore[misc]
    __call__ = type.__call__


class _Visitor(YfData, metaclass=_OnePerSource):  # type: ignore[misc]
    """yfinance's handler of cookies and crumbs, made to keep its cookie in memory."""

    def _load_cookie_curlCffi(self) -> bool:
        return False

    def _save_cookie_curlCffi(self) -> bool:
        self._cookie = True  # Or it would be fetched anew for each question.
        return True


class YahooClient:
    """Sends requests to Yahoo, and turns each failure into one of our errors."""

    def __init__(self, mirror: str | None, timeout_seconds: float) -> None:
        self._visitor = _Visitor(session=_Session(mirror))
        self._timeout_seconds = timeout_seconds

    def ask(self, path: str, parameters: Parameters, shape: type[T]) -> T:
        content = self.get(API + path, parameters)
        try:
            return msgspec.json.decode(content, type=shape)
        except msgspec.ValidationError as error:
            raise UpstreamFailure(f"Yahoo's reply has an unknown form: {printable(str(error))}") from None
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise UpstreamFailure("Yahoo's reply is not JSON; the service may be down") from None

    def get(self, url: str, parameters: Parameters) -> bytes:
        """Fetch the body at an address.

        No message repeats an exception's words: they hold the address, with the crumb or a password.
        """
        call = _YahooCall(url, self._timeout_seconds, time.monotonic() + self._timeout_seconds)
        token = _call.set(call)
        try:
            response: Response = self._visitor.get(url, params=dict(parameters))
        except UpstreamFailure:
            raise
        except Timeout:
            raise UpstreamFailure(f"Yahoo did not answer within {self._timeout_seconds:g} s") from None
        except (
            Exception
        ) as error:  # Besides the network's errors, yfinance trips over a changed consent form.
            kind = type(error).__name__
            raise call.limited or UpstreamFailure(f"Yahoo could not be reached ({kind})") from None
        finally:
            _call.reset(token)
        if response.status_code != 200:
            raise call.limited or _failure(response)
        return response.content


def _failure(response: Response) -> UpstreamFailure:
    try:
        (refusal,) = msgspec.json.decode(response.content, type=dict[str, _YahooError]).values()
    except (msgspec.DecodeError, ValueError):
        return UpstreamFailure(f"Yahoo answered HTTP {response.status_code}")
    return Declined(response.status_code, refusal.error.description)
