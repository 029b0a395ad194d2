"""Credentials, TLS and retries: against Prometheus where it has the feature, and else against a stand-in."""

import json
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from streams.errors import UserError
from streams.inputs.prometheus.client import Client
from streams.inputs.prometheus.connection import Unavailable
from tests.support import needs
from tests.support.prometheus import free_address, running, wait_for

TIME = json.dumps({"status": "success", "data": {"resultType": "scalar", "result": [5.5, "5.5"]}})
BCRYPT_OF_SECRET = "$2b$04$3ewZZE0jrQCkIeJ4qyzL8.JBqCoIBL3s4cMV2Y0RedXixjctjMccG"


def client(url, **variables):
    one = Client(url, environment={f"TOMOSTREAM_PROMETHEUS_{name}": str(value) for name, value in variables.items()})
    one.waits = []
    one.sleep = one.waits.append
    return one


@contextmanager
def stand_in(*answers):
    """Gives each answer, a status with a body and headers, in turn, and then the last again."""
    answers, requests = list(answers), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers)
            status, body, *headers = answers.pop(0) if answers[1:] else answers[0]
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **dict(headers)}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


def test_tls_with_a_client_certificate_and_a_password(tmp_path):
    making = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test"
    argv = [needs.program("openssl"), *making.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(argv, cwd=tmp_path, check=True, capture_output=True)
    tls = {"cert_file": "cert", "key_file": "key", "client_ca_file": "cert"}
    tls["client_auth_type"] = "RequireAndVerifyClientCert"
    web = {"tls_server_config": tls, "basic_auth_users": {"me": BCRYPT_OF_SECRET}}
    (tmp_path / "web.yml").write_text(json.dumps(web))
    (tmp_path / "prometheus.yml").write_text("{}")
    address, trust = free_address(), {"CA_FILE": tmp_path / "cert"}
    flags = "--config.file=prometheus.yml", "--web.config.file=web.yml", "--storage.tsdb.path=db"
    both, url = trust | {"CERT_FILE": tmp_path / "cert", "KEY_FILE": tmp_path / "key"}, f"https://{address}"
    with running(tmp_path, needs.program("prometheus"), *flags, f"--web.listen-address={address}", address=address):
        assert wait_for(lambda: answers(client(f"https://me:se%2Fcret@{address}", **both)))
        assert client(url, USERNAME="me", PASSWORD="se/cret", **both).now() > 0
        for wrong, message in [
            (client(url), "certificate is not trusted .*CA_FILE"),
            (client(url, **both), r"wants credentials \(HTTP 401\); set TOMOSTREAM_PROMETHEUS_TOKEN"),
            (client(url, USERNAME="me", PASSWORD="no", **both), "refused the user name and password"),
        ]:
            with pytest.raises(UserError, match=message):
                wrong.now()
        # The server may hang up before its reason has been read.
        for wrong, message in (client(url, **trust), "client certificate"), (client(f"http://{address}"), "try https"):
            with pytest.raises(UserError, match=f"{message}|cannot reach"):
                wrong.now()
    with pytest.raises(UserError, match=r"CA_FILE: cannot use .*web\.yml: it is not in PEM form"):
        client(url, CA_FILE=tmp_path / "web.yml")


def answers(one):
    try:
        return one.now()
    except Unavailable:
        return False


def test_a_token_file_is_read_anew_and_a_refusal_is_not_retried(tmp_path):
    with stand_in((200, TIME), (403, "no")) as (url, requests):
        one = client(url, TOKEN_FILE=tmp_path / "token", TENANT="noc")
        (tmp_path / "token").write_text("first\n")
        assert one.now() == 5.5
        (tmp_path / "token").write_text("second")
        with pytest.raises(UserError, match=r"refused the token \(HTTP 403\)$"):
            one.now()
    assert [(r["Authorization"], r["X-Scope-OrgID"]) for r in requests] == [
        ("Bearer first", "noc"),
        ("Bearer second", "noc"),
    ]


def test_an_outage_is_waited_out_as_the_server_asks_but_not_for_ever():
    cut_short = 200, TIME[:20], ("Content-Length", 99)
    script = (200, TIME), (503, "starting"), (429, "", ("Retry-After", "7")), cut_short, (200, TIME), (502, "")
    with stand_in(*script) as (url, _):
        one = client(url)
        assert (one.now(), one.now(), one.waits) == (5.5, 5.5, [0.5, 7, 7.5])
        with pytest.raises(UserError, match=r"cannot answer \(HTTP 502\)"):
            one.now()
    assert 120 < sum(one.waits) < 180


def test_a_redirect_does_not_get_the_token():
    with stand_in((200, TIME)) as (other, requests), stand_in((302, "", ("Location", f"{other}/api/v1/query?x"))) as a:
        with pytest.raises(UserError, match=f"redirects to {other};"):
            client(a[0], TOKEN="t").now()
        assert requests == []


@pytest.mark.parametrize("body", ["<html>", "{}", "[]", '{"status": "success", "data": 3}', "[" * 10_000])
def test_another_kind_of_server_is_told_apart(body):
    with stand_in((200, body)) as (url, _), pytest.raises(UserError, match="as Prometheus does"):
        client(url).now()


@pytest.mark.parametrize("url", ["http://", "http://me:pw@host:port", "http://[::1", "http://a b"])
def test_a_malformed_address_is_not_quoted(url):
    with pytest.raises(UserError, match=r"^the address of Prometheus is malformed; write it as http://HOST:9090$"):
        client(url)


def matrix(*result, **envelope):
    return 200, json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}, **envelope})


UP = [(["up"], "")]
WHOLE = {"metric": {"__name__": "up"}, "values": [[5, "1"]]}


def test_a_gateways_time_outs_are_waited_out_and_do_not_leave_the_pages_short():
    with stand_in(*[(504, "")] * 7, matrix()) as (url, _):
        one = client(url)
        assert one.page(UP, 0, 10_000)[0] > 500
        assert sum(one.waits) > 30
    with stand_in((504, "")) as (url, _), pytest.raises(UserError, match=r"cannot answer in time \(HTTP 504\)"):
        client(url).page(UP, 0, 10_000)


@pytest.mark.parametrize("sign", [{"warnings": ["receive series from Addr: 10.0.0.1: EOF"]}, {"isPartial": True}])
def test_a_partial_reply_is_never_taken(sign):
    with stand_in(matrix(**sign), matrix(WHOLE, warnings=["PromQL info: a remark"])) as (url, _):
        assert [one.times.tolist() for one in client(url).page(UP, 0, 60)[1]] == [[5]]
    with stand_in(matrix(**sign)) as (url, _):
        with pytest.raises(Unavailable, match="only a part of the data"):
            client(url).page(UP, 0, 60)
        assert client(f"{url}?partial_response=true").page(UP, 0, 60) == (60, [])


def test_a_missing_tenant_is_named_and_any_header_can_be_sent():
    with stand_in((401, "no org id\n"), (200, TIME)) as (url, requests):
        with pytest.raises(UserError, match=r"wants a tenant .* set TOMOSTREAM_PROMETHEUS_TENANT"):
            client(url, TOKEN="t").now()
        client(url, TOKEN="t", HEADERS="THANOS-TENANT: noc\nauthorization: Key k").now()
        with pytest.raises(UserError, match=r"written as Name: value$"):
            client(url, HEADERS="secret").now()
    assert (requests[1]["Thanos-Tenant"], requests[1].get_all("Authorization")) == ("noc", ["Key k"])


def test_a_server_that_takes_no_pattern_of_names_is_asked_for_each_metric_that_it_has():
    refusal = 400, json.dumps({"status": "error", "error": "=~ is an unsupported matchtype for the __name__ label"})
    with stand_in(refusal, (200, json.dumps({"status": "success", "data": ["up"]})), matrix(WHOLE)) as (url, requests):
        assert [one.name for one in client(url).series(["up", "absent"], 0, 60)] == ["up"]
    assert len(requests) == 3


def test_a_native_histogram_gives_its_count_and_its_sum():
    native = {"metric": {"__name__": "rtt"}, "histograms": [[5, {"count": "10", "sum": "0.25", "buckets": []}]]}
    with stand_in(matrix(native)) as (url, _):
        found = {one.name: one.values.tolist() for one in client(url).series(["rtt"], 0, 60)}
    assert found == {"rtt_count": [10], "rtt_sum": [0.25]}


def test_a_proxy_of_the_environment_is_used(monkeypatch):
    with stand_in((200, TIME)) as (proxy, requests):
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", proxy)
        assert client(f"http://{(address := free_address())}").now() == 5.5
    assert requests[0]["Host"] == address
