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
from streamcov.views.dashboard.figures import figures
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.recall import Recall
from streamcov.views.dashboard.remote import PATIENCE, Remote
from streamcov.views.dashboard.view import Query, View

_SCRIPTS = ("page.js", "actions.js", "dom.js")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@contextlib.contextmanager
def serving_page(
    fleet: Fleet, remote: Remote, recall: Recall, host: str, port: int
) -> Iterator[str]:
    """Serve the page from a thread during the `with` block, and yield its URL."""
    if remote.control and not is_loopback(host):
        raise UsageError(
            "anyone who reached the page could press its buttons; with --control, serve it on "
            "loopback, behind a proxy that has a login"
        )
    with binding(host, port):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    application = _application(fleet, remote, recall, is_loopback(host))
    config = uvicorn.Config(
        application, log_level="error", timeout_graceful_shutdown=PATIENCE + 1, ws="none"
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],))
    url = url_of(host, listener.getsockname()[1])
    thread.start()
    try:
        yield url
    finally:
        server.should_exit = True
        thread.join()


def _application(fleet: Fleet, remote: Remote, recall: Recall, local: bool) -> Starlette:
    folder, shared = files(__package__), files("streamcov.views")
    static = {
        "": (folder.joinpath("page.html").read_bytes(), "text/html"),
        **{name: (folder.joinpath(name).read_bytes(), "text/javascript") for name in _SCRIPTS},
        "chart.js": (shared.joinpath("chart.js").read_bytes(), "text/javascript"),
        "style.css": (shared.joinpath("style.css").read_bytes(), "text/css"),
        "plotly.js": (get_plotlyjs().encode(), "text/javascript"),
    }

    token = secrets.token_urlsafe()  # which another site's page can neither read nor send
    offered = {"token": token if remote.control else None}

    def is_foreign(request: Request) -> bool:
        """Detect DNS rebinding, by which another site could read a page served on loopback."""
        return local and not is_loopback(request.url.hostname or "")

    def state(chosen: dict[str, str]) -> Response:
        try:
            query = msgspec.convert(chosen, Query, strict=False)
        except msgspec.ValidationError as error:
            return _json({"error": str(error)}, 400)
        if query.id:
            recall.look_up(query.id)
        with fleet.lock:
            return _json(View(fleet).of(query) | offered)

    def show(request: Request) -> Response:
        name, query = request.path_params["name"], request.query_params
        if is_foreign(request):
            return Response("ask for this page as localhost", 403, _HEADERS, "text/plain")
        if name == "state":
            return state(dict(query))
        if name == "readings":
            chosen = query.get("stream", ""), query.get("id"), query.getlist("target")
            return _json(figures(fleet, remote, *chosen))
        if name == "control":
            return _json(offered)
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
