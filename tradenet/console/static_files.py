"""The page's own files. They hold nothing of the group, so they need no credential."""

import hashlib
from importlib.resources import files
from pathlib import PurePath

from starlette.requests import Request
from starlette.responses import Response

from tradenet.console.http_messages import HttpRefusal

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
}


class StaticFiles:
    """Serves the files of `static/` from memory, with ETags."""

    def __init__(self) -> None:
        self._files = {
            "/" + file.name.removesuffix("index.html"): (file.read_bytes(), media_type)
            for file in (files(__package__) / "static").iterdir()
            if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
        }

    def serve(self, request: Request) -> Response:
        if request.scope["path"] not in self._files:
            raise HttpRefusal(404, "there is no such page")
        content, media_type = self._files[request.scope["path"]]
        headers = {"ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"', "Cache-Control": "no-cache"}
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(status_code=304, headers=headers)
        return Response(content, headers=headers, media_type=media_type)
