"""An OAuth token server on loopback, whose unsigned tokens Kafka's default validator accepts."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote

SCOPE = "kafka"


def token(lifetime, scope=SCOPE):
    now = time.time()
    parts = [{"alg": "none"}, {"sub": "tomo", "scope": scope, "iat": int(now) - 1, "exp": now + lifetime}]
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class TokenServer(ThreadingHTTPServer):
    """Serves the client `tomo` within a `with`. Set `answer` to a status and a body to make it say that instead."""

    def __init__(self, secret, lifetime=3600):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.secret, self.lifetime, self.issued, self.answer = secret, lifetime, [], None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, form = self.server, parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode().split(":")
        if server.answer:
            status, body = server.answer
        elif list(map(unquote, login)) != ["tomo", server.secret] or form["grant_type"] != ["client_credentials"]:
            status, body = 401, '{"error": "invalid_client"}'
        else:
            server.issued.append(token(server.lifetime, form.get("scope", ["none"])[0]))
            status, body = 200, json.dumps({"access_token": server.issued[-1], "expires_in": server.lifetime})
        self.send_response(status)
        self.send_header("Location", server.url)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
