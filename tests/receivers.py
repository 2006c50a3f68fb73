"""A webhook's other end."""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(ThreadingHTTPServer):
    """It answers with `status`, and keeps what it accepts."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.tries, self.posts, self.headers = 200, 0, [], None
        self.limit = 10**9  # bytes
        self.poison, self.retry_after, self.drips = None, None, False  # the first gets a 400
        self.paths, self.times = [], []  # of the accepted posts; and of all
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    @property
    def events(self):
        return [event for post in self.posts for event in post.get("events", [post])]

    def __exit__(self, *_):
        self.drips = False
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body, status = self.rfile.read(int(self.headers["Content-Length"])), server.status
        status = 413 if len(body) > server.limit else status
        status = 400 if server.poison and server.poison in body else status
        server.times.append(time.monotonic())
        if server.drips:
            return self._drip()
        if status == 200:
            server.paths.append(self.path)
            server.posts.append(json.loads(body))
        server.tries, server.headers = server.tries + 1, self.headers
        self.send_response(status, f"no {self.path}")
        self.send_header("Location", "/elsewhere")
        if server.retry_after:
            self.send_header("Retry-After", server.retry_after)
        self.end_headers()
        self.wfile.write(b"invalid_payload" * (status == 400))

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def _drip(self):
        with contextlib.suppress(OSError):
            self.wfile.write(b"HTTP/1.1 503 Wait\r\nSlow: ")
            while self.server.drips:
                self.wfile.write(b"x")
                time.sleep(0.05)

    def log_message(self, *_):
        pass
