"""Runs samples through the real core in memory."""

import json
from collections import defaultdict

import numpy as np

from operators.base import Operator, Table
from streams.core.checkpoint.format import dumps, loads
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Json
from streams.core.samples.route import route
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.inputs.config import load_config

EPOCH = 1_767_225_600


def config_in(folder, text, **tables):
    for name, content in tables.items():
        (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    (folder / "sites.toml").write_text(text, encoding="utf-8")
    return load_config(folder / "sites.toml")


def jsonl(samples):
    return b"".join((one if isinstance(one, bytes) else json.dumps(one).encode()) + b"\n" for one in samples)


class Counting(Operator):
    """Its map is the number of samples in the slot, which shows what the runtime did."""

    ready = True

    def update(self, slot):
        self.count = sum(len(batch) for batch in slot.samples.values())
        return []

    def maps(self):
        return {"count": Table(["samples"], ["n"], np.array([[self.count]]))}

    def save(self):
        return {}

    def load(self, state):
        return []


class Rig:
    """Feeds the sites of a config and keeps what comes out, parsed, by stream."""

    def __init__(self, config, operator=lambda: None):
        self.config, self.tally, self._operator = config, Tally(), operator
        self.sites = {name: Site(site, self.tally, operator()) for name, site in config.sites.items()}
        self.out = defaultdict(list)
        self._line = 1

    def feed(self, samples, at_a_time=None):
        samples = list(samples)
        step = at_a_time or max(len(samples), 1)
        for start in range(0, len(samples), step):
            lines = Lines.numbered(Partition("test"), jsonl(samples[start : start + step])[:-1], self._line)
            self._line += len(lines)
            routed = route(self.config, lines, Json())
            self.keep(routed.rejects)
            for site_batch in routed.site_batches:
                self.keep(self.sites[site_batch.site].accept(site_batch))
                self.keep(self.sites[site_batch.site].advance())
        return self

    def restart(self, config=None):
        self.config = config or self.config
        saved = {name: dumps(site.save()) for name, site in self.sites.items()}
        self.sites = {name: Site(site, self.tally, self._operator()) for name, site in self.config.sites.items()}
        for name, site in self.sites.items():
            self.keep(site.load(loads(saved[name])))
        return self

    def finish(self):
        for site in self.sites.values():
            self.keep(site.finish())
        return self

    def keep(self, records):
        for record in records:
            self.out[record.stream].append(json.loads(record.data))

    def by_id(self):
        return {record["id"]: record for record in self.out["maps"] + self.out["alerts"]}

    def counts(self, slot=60):
        """With the counting operator: the samples in each slot, by the slot's number since EPOCH."""
        return {(record["time"] - EPOCH) // slot: record["values"][0][0] for record in self.out["maps"]}

    def reasons(self):
        return [reject["reason"] for reject in self.out["rejects"]]
