"""Print the text of each notification from a run or Alertmanager, as a chat or a pager would.

python examples/webhook.py 8080
"""

import contextlib
import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        for alert in event["alerts"] if "receiver" in event else ():  # from Alertmanager
            print(f"{alert['status']}  {alert['annotations']['summary']}", flush=True)
        if "text" in event:
            print(event["text"], flush=True)
        self.send_response(200)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


port = int(sys.argv[1]) if len(sys.argv) > 1 else 8080
with HTTPServer(("127.0.0.1", port), Handler) as server, contextlib.suppress(KeyboardInterrupt):
    print(f"listening on http://127.0.0.1:{port}", flush=True)
    server.serve_forever()
