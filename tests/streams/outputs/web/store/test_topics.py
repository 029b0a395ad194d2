import re
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from streams.kafka import clients
from streams.kafka.topics import ensure
from streams.outputs.web import PageCache, follow, serve
from streams.outputs.web.store import topics
from tests.support.broker import wait_for
from tests.support.command import tomostream
from tests.support.sites import config_in, jsonl
from tests.support.web import alert, ask, at, map_data
from tests.support.worker import Worker

SITES = ["a", "b", "c", "d"]


def config_for(folder, address, prefix):
    sites = "".join(f'[regression.{name}]\nslot = "1m"\nfeatures = 1\n' for name in SITES)
    return config_in(folder, f'[kafka]\nbootstrap = "{address}"\nprefix = "{prefix}"\npartitions = 2\n{sites}')


@pytest.fixture
def config(tmp_path, broker, prefix):
    config = config_for(tmp_path, broker, prefix)
    ensure(config)
    return config


def publish(config, stream, values, partition=0):
    with closing(clients.producer(config.kafka)) as producer:
        for sent in [producer.send(config.kafka.topic(stream), one, key=b"k", partition=partition) for one in values]:
            sent.get(60)


def maps(name, slots):
    return [map_data(name, "coefficients", slot, ["x0"], ["value"], [[slot]])[0] for slot in slots]


def extents(url):
    return {one["name"]: (one["first"], one["last"]) for one in ask(url, "sites")["sites"] if one["maps"]}


def test_maps_are_read_a_bounded_way_back_and_only_while_someone_looks(config, monkeypatch):
    monkeypatch.setattr(topics, "MAX_RECORDS_BACK", 100)
    publish(config, "maps", [*maps("a", range(500)), None, b"garbage"])
    publish(config, "maps", maps("b", range(3)), partition=1)
    brief = [alert("a", "brief", slot, ended) for slot in range(1, 200) for ended in (None, slot + 1)]
    publish(config, "alerts", [one.record().data for one in [alert("a", "lasting", 0), *brief]])
    connections, connect = [], clients.consumer
    monkeypatch.setattr(clients, "consumer", lambda *args, **more: connections.append(1) or connect(*args, **more))
    cache = PageCache(config.sites)
    with follow(config, cache), serve(cache, ("127.0.0.1", 0)) as url:
        publish(config, "maps", maps("a", [500]))
        assert not connections
        wait_for(lambda: not ask(url, "sites")["loading"], "the history")
        assert extents(url) == {"a": (at(406), at(500)), "b": (at(0), at(2))}
        assert [one["subject"] for one in ask(url, "incidents", status="firing")["incidents"]] == ["lasting"]

        publish(config, "maps", maps("b", [3]), partition=1)
        wait_for(lambda: extents(url)["b"] == (at(0), at(3)), "a new map")

        with monkeypatch.context() as patch:
            patch.setattr("streams.outputs.web.store.cache.WATCH_SECONDS", 0)
            wait_for(lambda: not cache.incidents.all(), "the incidents to be let go")
            publish(config, "maps", maps("b", [4]), partition=1)
        wait_for(
            lambda: ask(url, "incidents")["total"] == 200 and extents(url)["b"] == (at(0), at(4)), "what was missed"
        )
        assert extents(url)["a"] == (at(406), at(500))


def test_a_missing_broker_shows_on_the_page(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        config = config_for(tmp_path, f"127.0.0.1:{closed.getsockname()[1]}", "none")
        cache = PageCache(config.sites)
        with follow(config, cache), serve(cache, ("127.0.0.1", 0)) as url:
            assert "Cannot read from Kafka" in wait_for(lambda: ask(url, "sites")["problems"], "the problem")[0]


def test_each_worker_shows_every_site_and_the_page_outlives_a_restart(config, page):
    def send(slots):
        sample = {"kind": "observation", "features": [1], "value": 1}
        samples = [{**sample, "site": name, "time": at(slot)} for slot in slots for name in SITES]
        tomostream("send", config.path, "-", stdin=jsonl(samples))

    def sites_of(worker):
        shares = re.findall(r"sites here: (.*)", worker.log)
        return set(shares[-1].split(", ")) & set(SITES) if shares else set()

    def reached(worker, slot):
        return [last >= at(slot) for _, last in extents(worker.url).values()] == [True] * len(SITES)

    with Worker(config.path) as first, Worker(config.path) as second:
        workers = first, second
        for worker in workers:
            worker.wait(lambda worker=worker: 0 < len(sites_of(worker)) < len(SITES), "a share of the sites")
        send(range(60))
        for worker in workers:
            worker.wait(lambda worker=worker: reached(worker, 30), "every site")
        publish(config, "alerts", [alert("d", "lasting", 0).record().data])
        page.goto(first.url)
        expect(page.locator("h1")).to_have_text("1 incident firing")

        assert first.stop() == 0
        expect(page.get_by_role("alert")).to_contain_text("No connection")
        send(range(60, 120))
        with Worker(config.path, listen=urlsplit(first.url).netloc) as again:
            again.wait(lambda: reached(again, 90), "the newer maps")
            expect(page.get_by_role("alert")).to_be_empty()
            expect(page.get_by_text("latest map 2026-01-01 01:")).to_have_count(len(SITES))
            expect(page.locator("h1")).to_have_text("1 incident firing")
            page.goto("about:blank")
    page.complaints[:] = [words for words in page.complaints if "net::ERR_" not in words]
