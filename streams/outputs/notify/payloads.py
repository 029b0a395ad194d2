"""An alert as each type of receiver expects it. Names and summaries come from users, and must stay text."""

import html
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

import msgspec

from streams.outputs.stories import circuits
from streams.records import Alert, stamp
from streams.text.times import show_time


def incident_url(alert: Alert, page_url: str) -> str:
    """The page, at the incident's site and first slot."""
    return f"{page_url}#{urlencode({'site': alert.site, 'time': stamp(alert.started), 'incident': alert.incident})}"


def alertmanager(
    alerts: Sequence[Alert], now: float, lifetime: float, page_url: str | None = None
) -> list[dict[str, Any]]:
    """The body for API v2. Alertmanager judges `endsAt` by its own clock, so that is never an event time.

    Labels are an alert's identity. With `incident` among them, the end of one incident cannot resolve the next.
    """
    return [
        {
            "labels": {
                "alertname": alert.kind,
                "service": "tomostream",
                "site": alert.site,
                "subject": alert.subject,
                "severity": alert.severity,
                "incident": alert.incident,
                **_link("link", alert),
                **_about(alert),
            },
            "annotations": {"summary": alert.summary, "details": msgspec.json.encode(alert.details).decode()},
            "startsAt": show_time(min(alert.started, now)),
            "endsAt": show_time(now + lifetime if alert.status == "firing" else now),
            **({"generatorURL": incident_url(alert, page_url)} if page_url else {}),
        }
        for alert in alerts
    ]


def webhook(alert: Alert, page_url: str | None = None) -> dict[str, Any]:
    """The alert's record, and its `url`."""
    return msgspec.structs.asdict(alert) | ({"url": incident_url(alert, page_url)} if page_url else {})


def slack(alert: Alert, page_url: str | None = None) -> dict[str, Any]:
    """The body for an incoming webhook. Plain-text blocks, so that a name cannot mention, link or format."""
    state = "RESOLVED" if alert.status == "resolved" else alert.severity.upper()
    headline = _clip(f"[{state}] {alert.site}: {alert.summary}", 3000)
    context = _clip(f"{alert.kind} of {alert.subject}, since {show_time(alert.started)} ({alert.incident})", 3000)
    small_print = [_plain(context)]
    if page_url:
        link = f"<{html.escape(incident_url(alert, page_url), quote=False)}|Open the incident>"
        small_print.append({"type": "mrkdwn", "text": link, "verbatim": True})
    return {
        "text": html.escape(headline, quote=False),
        "mrkdwn": False,
        "blocks": [{"type": "section", "text": _plain(headline)}, {"type": "context", "elements": small_print}],
    }


def pagerduty(alert: Alert, routing_key: str, page_url: str | None = None) -> dict[str, Any]:
    """The body for Events API v2."""
    event = {"routing_key": routing_key, "dedup_key": f"tomostream/{alert.incident}"}
    if alert.status == "resolved":
        return {**event, "event_action": "resolve"}
    payload = {
        "summary": _clip(f"{alert.site}: {alert.summary}", 1024),
        "source": _clip(alert.site, 255),
        "component": _clip(alert.subject, 255),
        "class": alert.kind,
        "severity": alert.severity,
        "timestamp": show_time(alert.started),
        "custom_details": alert.details,
    }
    payload |= _link("group", alert)
    links = {"links": [{"href": incident_url(alert, page_url), "text": "Open the incident"}]} if page_url else {}
    return {**event, "event_action": "trigger", "client": "tomostream", "payload": payload, **links}


def _about(alert: Alert) -> dict[str, str]:
    """The labels `symptom` and `nodes`. Each node stands between commas, so that a matcher cannot hit part of a name.

    An incident from before alerts had nodes gets neither, since new labels would make it a new alert.
    """
    if (nodes := alert.details.get("nodes")) is None:
        return {}
    return {"symptom": alert.details["symptom"]} | ({"nodes": f",{','.join(nodes)},"} if nodes else {})


def _link(key: str, alert: Alert) -> dict[str, str]:
    """The link that an alert is about, under `key`, if it is about one."""
    return {key: _clip(links[0], 255)} if (links := circuits(alert)) else {}


def _plain(text: str) -> dict[str, Any]:
    escaped = html.escape(text, quote=False)
    if len(escaped) > 3000:
        escaped = html.escape(_clip(text, 3000 // len("&amp;")), quote=False)
    return {"type": "plain_text", "text": escaped, "emoji": False}


def _clip(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[: limit - 1]}\N{HORIZONTAL ELLIPSIS}"
