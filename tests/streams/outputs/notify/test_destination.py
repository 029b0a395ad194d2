import base64
import json

import pytest

from streams.config.notify import Receiver
from streams.errors import UserError
from streams.outputs.notify.destination import destinations, retry_after
from tests.support.notify import SECRET, Listener, alert


def webhook(url, key="", **settings):
    environment = {"TOMOSTREAM_WEBHOOK_URL": url, "TOMOSTREAM_WEBHOOK_KEY": key}
    return destinations([Receiver(type="webhook", **settings)], environment)[0]


def test_a_webhook_gets_the_record_and_its_token():
    sent = alert("a/firing", subject='"}\n<b>é')
    with Listener() as listener:
        assert webhook(listener.url, "token\n").send([sent]) is None
    (request,) = listener.requests
    assert request.body == json.loads(sent.record().data)
    assert (request.path, request.headers["Authorization"]) == (f"/{SECRET}", "Bearer token")


def test_a_password_in_the_address_is_basic_authentication():
    with Listener() as listener:
        webhook(listener.url.replace("//", "//me:word@")).send([alert("a/firing")])
    assert listener.requests[0].headers["Authorization"] == f"Basic {base64.b64encode(b'me:word').decode()}"


@pytest.mark.parametrize(
    ("answer", "reason", "cause", "final"),
    [
        ((400, {}, "invalid_payload"), "status", "HTTP 400 invalid_payload", True),
        ((404, {}, f"Cannot POST /{SECRET}"), "status", "HTTP 404", False),
        ((403, {}, SECRET), "status", "HTTP 403", False),
        ((307, {"Location": "/elsewhere"}, ""), "status", "HTTP 307", False),
        (429, "rate_limit", "HTTP 429", False),
        (503, "status", "HTTP 503", False),
        (None, "timeout", "no answer within 1s", False),
    ],
)
def test_a_failure_says_why_without_the_address(answer, reason, cause, final):
    with Listener(answer) as listener:
        failure = webhook(listener.url, timeout=30 if answer else 1).send([alert("a/firing")])
    assert (failure.reason, failure.cause, failure.final) == (reason, cause, final)


def test_a_broken_connection_says_why_without_the_address():
    with Listener((200, {"Bad Header": "x"}, "")) as listener:
        garbled = webhook(listener.url).send([alert("a/firing")])
        plain = webhook(listener.url.replace("http:", "https:")).send([alert("a/firing")])
    closed = webhook(listener.url).send([alert("a/firing")])
    assert [garbled.cause, plain.cause[:10], closed.cause] == [
        "ClientResponseError",
        "TLS failed",
        "connection refused",
    ]
    assert SECRET not in repr(webhook(listener.url, SECRET))


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("7", 7), ("0.5", 0.5), ("Thu, 01 Jan 1970 00:02:00 GMT", 20), ("9" * 400, 3600), ("-1", 0), ("nan", 0), ("", 0)],
)
def test_retry_after(header, seconds):
    assert retry_after(header, now=100) == seconds


def test_each_member_of_an_alertmanager_cluster_is_a_destination():
    members = "http://127.0.0.1:1, http://127.0.0.1:2/under/ http://127.0.0.1:3/api/v2/alerts"
    found = destinations([Receiver(type="alertmanager", name="on-call")], {"TOMOSTREAM_ON_CALL_URL": members})
    assert {one.name: str(one.url) for one in found} == {
        "on-call": "http://127.0.0.1:1/api/v2/alerts",
        "on-call.2": "http://127.0.0.1:2/under/api/v2/alerts",
        "on-call.3": "http://127.0.0.1:3/api/v2/alerts",
    }


@pytest.mark.parametrize(
    ("receiver", "environment", "message"),
    [
        (Receiver(type="slack"), {}, "TOMOSTREAM_SLACK_URL is not set"),
        (Receiver(type="alertmanager", url_env="AM"), {"AM": " , "}, "AM is not set"),
        (Receiver(type="pagerduty"), {}, "TOMOSTREAM_PAGERDUTY_KEY is not set"),
        (Receiver(type="pagerduty", url_env="U", key_env="K"), {"K": SECRET}, "U is not set"),
        (Receiver(type="webhook", url_env="U"), {"U": f"127.0.0.1/{SECRET}"}, "starts with http"),
        (Receiver(type="webhook", url_env="U"), {"U": f"http://127.0.0.1:{SECRET}"}, "starts with http"),
        (Receiver(type="webhook", key_env="K"), {"K": f"Bearer {SECRET}"}, "the key alone"),
    ],
)
def test_a_wrong_environment_names_the_variable_and_not_its_value(receiver, environment, message):
    with pytest.raises(UserError, match=message) as raised:
        destinations([receiver], environment)
    assert SECRET not in str(raised.value)
