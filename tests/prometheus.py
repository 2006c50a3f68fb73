"""A real Prometheus on loopback, with a past that is written into it and an exporter to scrape."""

import contextlib
import json
import shutil
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from tests.environment import lacking
from tests.processes import eventually, free_port


def minutes_until_now(count):
    """The last whole minutes, in seconds since 1970."""
    now = int(time.time()) // 60 * 60
    return [*range(now - 60 * (count - 1), now + 1, 60)]


class Prometheus:
    def __init__(self, folder, target=None, flags=()):
        if not (shutil.which("prometheus") and shutil.which("promtool")):
            lacking("Prometheus is not installed")
        self.folder, self.address, self._process = folder, f"127.0.0.1:{free_port()}", None
        self.url, self._flags = f"prometheus://{self.address}", flags
        jobs = [{"job_name": "own", "static_configs": [{"targets": [target]}]}] if target else []
        config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": jobs}
        (folder / "prometheus.yml").write_text(json.dumps(config))

    def backfill(self, series):
        """`series` has, for each selector such as `up{job="a"}`, its pairs of time and value."""
        lines = (f"{name} {v} {t}\n" for name, points in series.items() for t, v in points)
        (file := self.folder / "past.txt").write_text("".join(lines) + "# EOF\n")
        command = "promtool tsdb create-blocks-from openmetrics -q --max-block-duration=162h"
        subprocess.run([*command.split(), file, self.folder / "data"], check=True)

    def start(self):
        flags = f"--config.file={self.folder}/prometheus.yml", *self._flags
        flags += f"--storage.tsdb.path={self.folder}/data", f"--web.listen-address={self.address}"
        self._process = subprocess.Popen(["prometheus", *flags], stderr=subprocess.DEVNULL)
        eventually(self._is_listening)
        return self

    def stop(self):
        if self._process:
            with self._process:
                self._process.kill()

    def samples(self, selector):
        """The raw samples of the last ten minutes, of a selector that has one series."""
        query = {"query": f"{selector}[10m]"}
        reply = httpx.get(f"http://{self.address}/api/v1/query", params=query, trust_env=False)
        return [(t, float(v)) for t, v in reply.json()["data"]["result"][0]["values"]]

    def _is_listening(self):
        with contextlib.suppress(httpx.HTTPError):
            return httpx.get(f"http://{self.address}/-/ready", trust_env=False).status_code != 503

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Server(ThreadingHTTPServer):
    """It answers each GET with what `answer(request)` returns: a status and a body."""

    daemon_threads = True

    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.address = answer, f"127.0.0.1:{self.server_port}"
        self.behind = 0  # seconds, by which its clock is slow
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body = self.server.answer(self)
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        with contextlib.suppress(OSError):
            for part in [body] if isinstance(body, str) else body:
                self.wfile.write(part.encode())

    def date_time_string(self, timestamp=None):
        return super().date_time_string(time.time() - self.server.behind)

    def log_message(self, *_):
        pass
