import base64
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from streams.errors import UserError
from streams.outputs.metrics import Metrics
from streams.outputs.web import Health, PageCache, serve
from streams.outputs.web.server import routes
from streams.outputs.web.server import run as server
from tests.support.web import ask, at, by_name, feed_map, fetch, site

ANY_PORT = ("127.0.0.1", 0)


def test_the_page_comes_with_its_policy_and_its_plotting_library():
    with serve(PageCache({}), ANY_PORT, Metrics()) as url:
        status, headers, _ = fetch(url)
        assert (status, headers.get_content_type()) == (200, "text/html")
        assert "script-src 'self';" in headers["Content-Security-Policy"]
        assert b"plotly.js" in fetch(f"{url}/page/plotly.min.js")[2][:200]
        assert b"tomostream_build_info" in fetch(f"{url}/metrics")[2]
        assert fetch(f"{url}/page/%2e%2e/server.py")[0] == 404
        assert fetch(f"{url}/api/v1/sites", "POST")[0] == 405


@pytest.mark.parametrize(
    ("alive", "ready", "statuses"), [(True, True, [200, 200]), (True, False, [200, 503]), (False, True, [503, 503])]
)
def test_health_routes_tell_the_truth(alive, ready, statuses):
    with serve(PageCache({}), ANY_PORT, health=lambda: Health(alive, ready, "because")) as url:
        answers = [fetch(f"{url}/{route}") for route in ("healthz", "readyz")]
    assert [(status, body) for status, _, body in answers] == [(status, b"because\n") for status in statuses]


def test_a_token_guards_all_but_the_health_routes(monkeypatch):
    monkeypatch.setenv("TOMOSTREAM_TOKEN", "sesame\n")
    basic = base64.b64encode(b"anyone:sesame").decode()
    with serve(PageCache({}), ANY_PORT, Metrics()) as url:
        for path in ("/", "/api/v1/sites", "/metrics", "/page/main.js"):
            for wrong in ("", "Bearer sesam", "Bearer \xe9", "Basic !", "Basic sesame"):
                status, headers, body = fetch(url + path, Authorization=wrong)
                assert (status, headers["WWW-Authenticate"][:5], b"sesame" in body) == (401, "Basic", False)
            for right in ("Bearer sesame", f"Basic {basic}"):
                assert fetch(url + path, Authorization=right, Host="proxy.example")[0] == 200
        assert fetch(f"{url}/healthz")[0] == fetch(f"{url}/readyz")[0] == 200


def test_on_loopback_a_foreign_host_header_is_refused():
    with serve(PageCache({}), ANY_PORT) as url:
        for host in ("localhost:8660", "LOCALHOST", "127.0.0.1:1", "[::1]:8660", "page.localhost"):
            assert fetch(f"{url}/api/v1/sites", Host=host)[0] == 200
        for host in ("other.example", "localhost.other.example:8660", "127.0.0.1.other.example"):
            assert fetch(f"{url}/api/v1/sites", Host=host)[0] == 403
        assert fetch(f"{url}/healthz", Host="other.example")[0] == 200


@pytest.mark.parametrize(("token", "warned"), [("", True), ("sesame", False)])
def test_another_address_is_warned_of_unless_it_has_a_token(monkeypatch, caplog, token, warned):
    # The socket stays on loopback, and only reports another address.
    class Public(socket.socket):
        def getsockname(self):
            return "0.0.0.0", super().getsockname()[1]

    monkeypatch.setenv("TOMOSTREAM_TOKEN", token)
    monkeypatch.setattr(server, "_bind", lambda *_: Public(fileno=socket.create_server(ANY_PORT).detach()))
    with serve(PageCache({}), ("0.0.0.0", 0)) as url:
        assert url.startswith("http://127.0.0.1:")
        assert fetch(url, Host="worker.example")[0] == (200 if warned else 401)
    assert ("set TOMOSTREAM_TOKEN" in caplog.text) == warned


def test_a_port_in_use_is_one_line():
    with serve(PageCache({}), ANY_PORT) as url:
        port = urlsplit(url).port
        with (
            pytest.raises(UserError, match=f"^cannot listen on 127.0.0.1:{port}: the port is in use; .*--listen"),
            serve(PageCache({}), ("127.0.0.1", port)),
        ):
            pass


def test_a_stuck_query_holds_up_neither_the_feed_nor_health(monkeypatch):
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setitem(routes.API, "stuck", (lambda *_: entered.set() or release.wait(60), ()))
    cache = PageCache(by_name(site("a", "regression", features=1)))
    with serve(cache, ANY_PORT, Metrics()) as url, ThreadPoolExecutor() as pool:
        stuck = pool.submit(ask, url, "stuck")
        assert entered.wait(60)
        feed_map(cache, "a", "coefficients", 0, ["x0"], ["value"], [[1]])
        assert fetch(f"{url}/healthz")[0] == fetch(f"{url}/metrics")[0] == 200
        release.set()
        assert stuck.result() is True


def test_a_client_that_stops_reading_holds_up_nobody():
    cache = PageCache(by_name(site("a", "regression", features=1)))
    with socket.socket() as slow, serve(cache, ANY_PORT) as url:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect(("127.0.0.1", urlsplit(url).port))
        slow.sendall(b"GET /page/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 3)
        assert slow.recv(12) == b"HTTP/1.1 200"
        feed_map(cache, "a", "coefficients", 0, ["x0"], ["value"], [[1]])
        assert ask(url, "sites")["sites"][0]["last"] == at(0)
