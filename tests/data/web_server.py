"""An HTTP server on loopback that answers as a test tells it to, and remembers what it was asked."""

import json
import threading
from collections.abc import Iterable
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from tests.shared_data import shared_file


def sample(name):
    return shared_file(name).read_bytes()


@dataclass
class Reply:
    body: bytes | str | dict | Iterable[bytes] = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Request:
    path: str  # As it was sent, with its escapes.
    query: dict
    headers: object


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path, _, query = self.path.partition("?")
        request = Request(path, dict(parse_qsl(query)), self.headers)
        self.server.requests.append(request)
        reply = self.server.routes.get(path, Reply("no such page", 404))
        reply = reply(request) if callable(reply) else reply
        with suppress(ConnectionError):
            self._send(reply if isinstance(reply, Reply) else Reply(reply))

    do_POST = do_GET

    def _send(self, reply):
        body = json.dumps(reply.body) if isinstance(reply.body, dict) else reply.body
        body = body.encode() if isinstance(body, str) else body
        self.send_response(reply.status)
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        for chunk in [body] if isinstance(body, bytes) else body:
            self.wfile.write(chunk)

    def log_message(self, *_):
        pass


class WebServer(ThreadingHTTPServer):
    """`routes` maps a path to a body, a `Reply`, or a function from a `Request` to either."""

    request_queue_size = 64

    def __init__(self, host):
        super().__init__((host, 0), _Handler)
        self.url = f"http://{host}:{self.server_port}"
        self.routes = {}
        self.requests = []
        self.closing = threading.Event()

    def asked(self, prefix):
        return [request for request in self.requests if request.path.startswith(prefix)]

    def dripping(self, _request):
        """A reply that is never silent for long, and lasts as long as the server, or a minute."""
        return Reply(b" " for _ in range(3000) if not self.closing.wait(0.02))


@contextmanager
def serving(host="127.0.0.1"):
    with WebServer(host) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
            thread.join()
