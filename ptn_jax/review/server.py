"""This module is the web server: it serves the page, the images by id, and the API as JSON."""

import importlib.resources
import json
import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from ptn_jax.errors import InputError
from ptn_jax.labeling.embedding.loading import FULL_SIZE, THUMBNAIL_SIZE
from ptn_jax.review.api import Api
from ptn_jax.review.guard import Guard
from ptn_jax.review.session import Session

HOST = "127.0.0.1"
USUAL_PORT = 8765
MAX_BODY_BYTES = 2**20

_SIZES = {"zoomed": 1200, "full": FULL_SIZE}
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def _json(content: dict, status: int = 200) -> Response:
    # Starlette's JSONResponse fails on a file name that is not Unicode.
    return Response(json.dumps(content), status, {"Cache-Control": "no-store"}, "application/json")


async def _body(request: Request) -> bytes | None:
    """Return a request's body, or None if it is too large."""
    body = b""
    async for piece in request.stream():
        body += piece
        if len(body) > MAX_BODY_BYTES:
            return None
    return body


def application(session: Session, out: Path, token: str, ticket: str | None = None) -> ASGIApp:
    """Return the web application of a review, which answers only requests with the token."""
    api = Api(session, out)
    folder = importlib.resources.files("ptn_jax.review") / "page"
    assets = {file.name: file.read_bytes() for file in folder.iterdir()}

    def page(request: Request) -> Response:
        html = assets["index.html"].decode().replace("{token}", token)
        return HTMLResponse(html, headers={"Cache-Control": "no-store"})

    def asset(request: Request) -> Response:
        name = request.path_params["name"]
        if name not in assets:
            return Response(status_code=404)
        return Response(assets[name], media_type=_MEDIA_TYPES.get(Path(name).suffix))

    def image(request: Request) -> Response:
        content, table = request.path_params["id"], session.workload.table
        row = table.row_of.get(content)
        size = _SIZES.get(request.url.query, THUMBNAIL_SIZE)
        jpeg = b"" if row is None else table.loader.thumbnail(table.pictures[row], content, size)
        if not jpeg:
            return Response(status_code=404)
        return Response(jpeg, 200, {"Cache-Control": "private, max-age=86400"}, "image/jpeg")

    async def act(request: Request) -> Response:
        body = await _body(request)
        if body is None:
            return _json({"error": f"A request may have {MAX_BODY_BYTES:,} bytes."}, 413)
        try:
            fields = json.loads(body)
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            return _json({"error": "A request must be a JSON object."}, 400)
        try:
            return _json(await run_in_threadpool(api.answer, request.path_params["action"], fields))
        except InputError as error:
            return _json({"error": str(error)}, 400)

    behind_token = [
        Route("/page/{name}", asset),
        Route("/image/{id}", image),
        Route("/api/{action}", act, methods=["POST"]),
    ]
    return Guard(
        Starlette(routes=[Route("/", page), Mount(f"/{token}", routes=behind_token)]), token, ticket
    )


def reserve(port: int | None) -> socket.socket:
    """Return a socket that listens on the port, or with None on the usual port or any free one.

    The command calls this first, so that it reports a busy port before it embeds the pile.
    """
    if port is not None and not 0 <= port < 2**16:
        raise InputError(f"--port must be from 0 to 65535, not {port}.")
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((HOST, 0))
        cause = "it is not allowed" if isinstance(error, PermissionError) else "it is in use"
        raise InputError(
            f"Can't listen on --port={port}: {cause}. Choose another, or 0 for any."
        ) from None


def serve(app: ASGIApp, listener: socket.socket, on_listening: Callable[[], None]) -> None:
    """Serve until SIGINT or SIGTERM, either of which then raises KeyboardInterrupt."""

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            on_listening()

    config = uvicorn.Config(
        app,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=5,
    )
    Server(config).run([listener])
