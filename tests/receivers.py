"""A webhook's other end."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(ThreadingHTTPServer):
    """It answers with `status`, and keeps what it accepts."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.tries, self.posts, self.headers = 200, 0, [], None
        self.limit = 10**9  # bytes
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    @property
    def events(self):
        return [event for post in self.posts for event in post.get("events", [post])]

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        status = 413 if len(body) > self.server.limit else status
        if status == 200:
            self.server.posts.append(json.loads(body))
        self.server.tries, self.server.headers = self.server.tries + 1, self.headers
        self.send_response(status, f"no {self.path}")
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass
