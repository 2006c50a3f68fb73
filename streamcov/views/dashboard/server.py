"""Serves the page, its scripts and its data. The page asks no other host for anything."""

import contextlib
import socket
import threading
from collections.abc import Iterator
from importlib.resources import files

import uvicorn
from plotly.offline import get_plotlyjs
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamcov.transport.hosts import binding, is_loopback, url_of
from streamcov.views.dashboard.fleet import Fleet

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@contextlib.contextmanager
def serving_page(fleet: Fleet, host: str, port: int) -> Iterator[str]:
    """Yields the URL."""
    with binding(host, port):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    application = _application(fleet, is_loopback(host))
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


def _application(fleet: Fleet, local: bool) -> Starlette:
    folder = files(__package__)
    static = {
        "": (folder.joinpath("page.html").read_bytes(), "text/html"),
        "page.js": (folder.joinpath("page.js").read_bytes(), "text/javascript"),
        "plotly.js": (get_plotlyjs().encode(), "text/javascript"),
    }

    def respond(request: Request) -> Response:
        name, query = request.path_params["name"], request.query_params
        # Another site can point its own name at loopback, and so read the page from a browser.
        if local and not is_loopback(request.url.hostname or ""):
            return Response("ask for this page as localhost", 403, _HEADERS, "text/plain")
        if name == "state":
            content = fleet.view(query.get("stream"), query.get("find", ""))
            return Response(content, 200, _HEADERS, "application/json")
        if name in static:
            return Response(static[name][0], 200, _HEADERS, static[name][1])
        return Response("there is no such page", 404, _HEADERS, "text/plain")

    return Starlette(routes=[Route("/{name:path}", respond)])
