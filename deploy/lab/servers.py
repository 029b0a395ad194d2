"""The lab's two small servers: one hears from Alertmanager, and one lets a browser outside see the page."""

import json
import select
import socket
import threading
import time
from contextlib import suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from deploy.lab.faults import Told


def hear_alerts(alerts: dict[str, Told]) -> str:
    """Serve a webhook that puts each new alert into `alerts`, by incident. Gives its URL."""

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]:
                labels, notes = alert["labels"], alert["annotations"]
                told = Told(
                    kind=labels["alertname"],
                    site=labels["site"],
                    subject=labels["subject"],
                    severity=labels["severity"],
                    summary=notes["summary"],
                    details=json.loads(notes["details"]),
                    started=datetime.fromisoformat(alert["startsAt"]).timestamp(),
                    heard=time.time(),
                )
                alerts.setdefault(labels["incident"], told)
            self.send_response(204)
            self.end_headers()

        def log_message(self, format: str, *args: object) -> None:
            """Says nothing."""

    server = ThreadingHTTPServer(("127.0.0.1", 0), Webhook)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def relay(listener: socket.socket, port: int) -> None:
    """Pass connections to a port of the lab's loopback. `listener` was opened outside, and so is reached from there."""

    def copy(outer: socket.socket) -> None:
        with suppress(OSError), outer, socket.create_connection(("127.0.0.1", port)) as inner:
            while data := (ready := select.select([outer, inner], [], [])[0][0]).recv(1 << 16):
                (inner if ready is outer else outer).sendall(data)

    def accept() -> None:
        while True:
            threading.Thread(target=copy, args=[listener.accept()[0]], daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
