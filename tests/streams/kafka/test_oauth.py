"""Getting tokens. `runtimes/worker/test_security.py` presents them to a broker."""

import time

import pytest

from streams.errors import UserError
from streams.kafka.errors import Unreachable
from streams.kafka.oauth import FileTokens, GrantedTokens
from tests.support.oauth import TokenServer

SECRET = "a:b+c é"


@pytest.fixture
def server():
    with TokenServer(SECRET, lifetime=1000) as server:
        yield server


def test_a_token_is_renewed_halfway_and_outlasts_its_servers_outage(server, monkeypatch):
    tokens, start = GrantedTokens(server.url, "kafka", "tomo", SECRET, None), time.time()

    def at(seconds):
        monkeypatch.setattr(time, "time", lambda: start + seconds)
        return tokens.get()

    assert [at(0), at(499), at(501)] == [server.issued[0], *server.issued]
    server.answer = 503, ""
    assert at(1400) == server.issued[1]
    with pytest.raises(Unreachable, match="answers with status 503"):
        at(1502)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "status 401, invalid_client"),
        ((200, "<html>"), "status 200"),
        ((200, '{"access_token": "two\\u0001parts"}'), "status 200"),
        ((302, ""), "status 302"),
        ((400, '{"error": "the secret Wrong-1 is wrong"}'), r"status 400\)"),
    ],
)
def test_a_refusal_is_final_and_repeats_no_secret(server, answer, message):
    server.answer = answer
    with pytest.raises(UserError, match=f"gave no token .{message}") as caught:
        GrantedTokens(server.url, None, "tomo", "Wrong-1", None).get()
    assert not isinstance(caught.value, Unreachable)
    assert "Wrong-1" not in str(caught.value)


def test_a_token_file_is_read_each_time(tmp_path):
    tokens = FileTokens(str(file := tmp_path / "token"))
    with pytest.raises(UserError, match=r"oauth_token_file: .*No such file"):
        tokens.get()
    for text in ("one", "two"):
        file.write_text(f"\ufeff{text}\r\n", encoding="utf-8")
        assert tokens.get() == text
    file.write_text("Bearer one")
    with pytest.raises(UserError, match="one token and nothing else"):
        tokens.get()
