"""Serves the page, its scripts and its data. The page asks no other host for anything."""

import contextlib
import secrets
import socket
import threading
from collections.abc import Iterator
from importlib.resources import files
from urllib.parse import urlsplit

import msgspec
import uvicorn
from plotly.offline import get_plotlyjs
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamcov.errors import RunError, UsageError
from streamcov.transport.commands import Command
from streamcov.transport.control import command
from streamcov.transport.hosts import binding, is_loopback, url_of
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.remote import Remote

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@contextlib.contextmanager
def serving_page(fleet: Fleet, remote: Remote, host: str, port: int) -> Iterator[str]:
    """Serve the page from a thread during the `with` block, and yield its URL."""
    if remote.control and not is_loopback(host):
        raise UsageError(
            "anyone who reached the page could press its buttons; with --control, serve it on "
            "loopback, behind a proxy that has a login"
        )
    with binding(host, port):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    application = _application(fleet, remote, is_loopback(host))
    config = uvicorn.Config(application, log_level="error", timeout_graceful_shutdown=1, ws="none")
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],))
    url = url_of(host, listener.getsockname()[1])
    thread.start()
    try:
        yield url
    finally:
        server.should_exit = True
        thread.join()


def _application(fleet: Fleet, remote: Remote, local: bool) -> Starlette:
    folder = files(__package__)
    static = {
        "": (folder.joinpath("page.html").read_bytes(), "text/html"),
        "page.js": (folder.joinpath("page.js").read_bytes(), "text/javascript"),
        "charts.js": (folder.joinpath("charts.js").read_bytes(), "text/javascript"),
        "plotly.js": (get_plotlyjs().encode(), "text/javascript"),
    }

    token = secrets.token_urlsafe()  # which another site's page can neither read nor send

    def is_foreign(request: Request) -> bool:
        """Detect DNS rebinding, by which another site could read a page served on loopback."""
        return local and not is_loopback(request.url.hostname or "")

    def show(request: Request) -> Response:
        name, query = request.path_params["name"], request.query_params
        if is_foreign(request):
            return Response("ask for this page as localhost", 403, _HEADERS, "text/plain")
        if name == "state":
            content = fleet.view(query.get("stream"), query.get("find", ""))
            return Response(content, 200, _HEADERS, "application/json")
        if name == "readings":
            stream, targets = query.get("stream", ""), query.getlist("target")
            stored = fleet.replay and remote.readings(fleet.replay, stream, targets)
            return _json(stored or fleet.readings(stream) | {"sparse": not fleet.replay})
        if name == "control":
            return _json({"token": token if remote.control else None})
        if name in static:
            return Response(static[name][0], 200, _HEADERS, static[name][1])
        return Response("there is no such page", 404, _HEADERS, "text/plain")

    async def act(request: Request) -> Response:
        is_ours = secrets.compare_digest(
            request.headers.get("X-Token", "").encode(), token.encode()
        )
        is_ours &= request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
        origin = urlsplit(request.headers.get("Origin", "//localhost")).hostname or ""
        is_ours &= "Sec-Fetch-Site" in request.headers or is_loopback(origin)
        if is_foreign(request) or not (remote.control and is_ours):
            return _json({"error": "only the dashboard's own page may give commands"}, 403)
        try:
            what = msgspec.json.decode(await request.body(), type=Command)
            what = msgspec.structs.replace(what, by=what.by or "dashboard")
            streams = await run_in_threadpool(command, remote.control, what, remote.security)
        except (msgspec.DecodeError, RunError, UsageError) as error:
            return _json({"error": str(error)}, 400)
        return _json({"streams": streams})

    return Starlette(routes=[Route("/control", act, methods=["POST"]), Route("/{name:path}", show)])


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, _HEADERS, "application/json")
