"""Sites and records for a cache, and ways to ask its server."""

import json
import os
import re
import subprocess
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np

from operators.base import Table
from streams.config import SiteConfig
from streams.records import Alert, map_records
from tests.support.command import COMMAND
from tests.support.sites import EPOCH


def site(name, kind, **settings):
    return SiteConfig.from_json({"name": name, "kind": kind, "settings": {"slot": 60, **settings}})


def by_name(*sites):
    return {one.name: one for one in sites}


def both_ways(*pairs):
    return [{"source": a, "target": b} for pair in pairs for a, b in (pair, pair[::-1])]


def at(slot):
    return EPOCH + 60 * slot


def map_data(site, name, slot, rows, columns, values, ready=True):
    """The records of one map."""
    table = Table(rows, columns, np.array(values, float))
    return [record.data for record in map_records(site, name, at(slot), ready, table)]


def feed_map(cache, *args, **keywords):
    for data in map_data(*args, **keywords):
        cache.feed("maps", data)


def alert(site, subject, started, ended=None, kind="traffic_anomaly", severity="warning", **details):
    """The record that starts an incident in one slot, or that ends it in another."""
    status, incident = "firing" if ended is None else "resolved", f"{site}-{subject}-{started}"
    return Alert(
        id=f"{incident}/{status}",
        incident=incident,
        site=site,
        kind=kind,
        status=status,
        severity=severity,
        subject=subject,
        time=at(started if ended is None else ended),
        started=at(started),
        summary=f"{subject} is odd" if ended is None else f"Ended: {subject} is odd",
        details=details,
    )


def feed_alert(cache, *args, **keywords):
    cache.feed("alerts", alert(*args, **keywords).record().data)


def fetch(url, method="GET", **headers):
    """The status, the headers and the body."""
    try:
        response = build_opener(ProxyHandler({})).open(Request(url, headers=headers, method=method), timeout=60)
    except HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read()


def ask(url, route, expect=200, **parameters):
    """The answer of an API route."""
    status, _, body = fetch(f"{url}/api/v1/{route}?{urlencode(parameters, doseq=True)}")
    assert status == expect, body
    return json.loads(body)


@contextmanager
def serving(*words):
    """Run a command that serves the page, and give its URL. It must end without a traceback."""
    command = [*COMMAND, *map(str, words), "--listen", "127.0.0.1:0"]
    reading, writing = os.pipe()
    with subprocess.Popen(command, stdout=writing, stderr=writing) as process, open(reading) as output:
        os.close(writing)
        try:
            said = ""
            while not (url := re.search(r"http://[\d.:]+", said)):
                said += (line := output.readline())
                assert line, said
            yield url[0]
        finally:
            process.terminate()
        assert "Traceback" not in output.read()
