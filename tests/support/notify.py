"""A receiver on loopback, and alerts to send to it."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from streams.records import Alert
from tests.support.broker import wait_for

SITES = '[regression.fit]\nslot = "1s"\nfeatures = 2\n[regression.other]\nslot = "1s"\nfeatures = 2\n'
SECRET = "s3cret_part"


class Request(NamedTuple):
    time: float
    path: str
    headers: dict
    body: object
    status: int | None


class Listener:
    """Answers from `script`, and then with `status`. An answer is a status, or a status, headers and a body.

    A status of None never answers.
    """

    def __init__(self, *script, status=200):
        self.script, self.status, self.requests = list(script), status, []
        self._closed = threading.Event()
        listener = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                listener._answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def accepted(self):
        return [request.body for request in self.requests if request.status == 200]

    @property
    def ids(self):
        """Of what it accepted as a webhook."""
        return [body["id"] for body in self.accepted]

    def wait_for(self, *ids):
        wait_for(lambda: set(ids) <= set(self.ids), lambda: f"{ids}, having {self.ids}", 60)

    def _answer(self, handler):
        body = json.loads(handler.rfile.read(int(handler.headers["Content-Length"])))
        answer = self.script.pop(0) if self.script else self.status
        status, headers, text = answer if isinstance(answer, tuple) else (answer, {}, "")
        self.requests.append(Request(time.time(), handler.path, dict(handler.headers), body, status))
        if status is None:
            self._closed.wait()
            return
        handler.send_response(status)
        for name, value in {**headers, "Content-Length": len(text)}.items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(text.encode())


def alert(id, at=None, **fields):
    """An alert from an id such as "a/firing"; by default, of this moment."""
    incident, status = id.split("/")
    at = time.time() if at is None else at
    usual = {"site": "fit", "kind": "coefficient_change", "severity": "warning", "subject": "x", "started": at}
    usual |= {"summary": "x changed", "details": {}}
    return Alert(id=id, incident=incident, status=status, time=at, **usual | fields)


def write_config(folder, text):
    (path := folder / "sites.toml").write_text(SITES + text)
    return path
