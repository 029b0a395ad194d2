"""One run of the lab, inside its namespaces: build, discover, watch, break, and compare."""

import dataclasses
import json
import shlex
import sys
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

from kafka.admin import KafkaAdminClient, NewTopic

from deploy.kafka.broker import Broker
from deploy.lab import collectors, network, prediction, servers
from deploy.lab import topology as net
from deploy.lab.faults import LOSS_PERCENT, Fault, Told, faults
from deploy.lab.machine import RUN, LabError, Machine
from deploy.lab.packets import Sender
from deploy.lab.verdict import Verdict
from streams.inputs.prometheus.client import Client
from streams.text.times import parse_duration

TOMOSTREAM = f"{shlex.quote(sys.executable)} -m streams"
PAGE_PORT = 8660
_SURVEYED_POLLS = 20
_LAST_WAIT_SECONDS = 60


class Pace(NamedTuple):
    """Seconds between scrapes, and then so many of those: before the first fault, for each, and between two."""

    interval: int
    warm_up: int
    fault: int
    pause: int


FULL, SHORT = Pace(5, 72, 10, 10), Pace(2, 54, 6, 4)


class Lab:
    """All methods raise LabError."""

    def __init__(self, folder: Path, pace: Pace, seed: int) -> None:
        self.folder, self.pace, self._seed = folder, pace, seed
        self.machine, self.faults = Machine(folder), faults()
        self.alerts: dict[str, Told] = {}
        self._slot, self._began = float(pace.interval), time.time()
        self._load_error = float("inf")

    def run(self) -> Verdict:
        """Also leaves in the folder what was measured, so that `tomostream replay` can read it again."""
        try:
            self._build()
            self._discover()
            self._watch()
            self._break()
            return self._verdict()
        finally:
            self._record()

    def _build(self) -> None:
        machine, interval = self.machine, self.pace.interval
        _say(f"Building {len(net.ROUTERS)} routers and {len(net.CIRCUITS)} links")
        network.build(machine)
        collectors.start_agents(machine, interval)
        machine.wait_for("OSPF's routes", lambda: network.converged(machine))
        (self.folder / "ospf.json").write_text(machine.wait_for("OSPF", lambda: network.ospf_database(machine)))
        self._sender = Sender(self._seed)
        self._sender.start()
        collectors.start_prometheus(machine, interval, self.folder / "prometheus")
        self._began = time.time()
        collectors.start_alertmanager(machine, servers.hear_alerts(self.alerts))
        self._broker = Broker(RUN / "kafka", collectors.KAFKA_PORT)
        self._broker.start()
        admin = KafkaAdminClient(bootstrap_servers=self._broker.address)
        admin.create_topics([NewTopic(collectors.FLOW_TOPIC, 1, 1)])
        admin.close()
        collectors.start_flows(machine, interval, self.folder / "flows.jsonl")
        self._flowing = time.time()

    def _discover(self) -> None:
        machine, folder = self.machine, shlex.quote(str(self.folder))
        _say("Packets flow; waiting for enough of them to be measured")
        machine.wait_until(max(self._began + _SURVEYED_POLLS * self.pace.interval, self._flowing + 20))
        client = Client(collectors.PROMETHEUS)

        def heard_all() -> bool:
            return len(client.labels(["lldpRemSysName"], self._began, time.time())) >= 2 * len(net.CIRCUITS)

        machine.wait_for("LLDP", heard_all)
        _say(f"tomostream discover {collectors.PROMETHEUS} ospf.json flows.jsonl --out net")
        sources = f"{collectors.PROMETHEUS} {folder}/ospf.json {folder}/flows.jsonl"
        print(*machine.call(f"{TOMOSTREAM} discover {sources} --out {folder}/net").splitlines()[:-1], sep="\n")

    def _watch(self) -> None:
        machine, path = self.machine, self.folder / "net/sites.toml"
        self._slot = parse_duration(tomllib.loads(path.read_text())["traffic"]["core"]["slot"])
        with open(path, "a") as file:
            file.write(f'\n[kafka]\nbootstrap = "{self._broker.address}"\n\n[[notify]]\ntype = "alertmanager"\n')
            file.write(f'\n[[input]]\ntopic = "{collectors.FLOW_TOPIC}"\nformat = "pmacct"\nsite = "core"\n')
        config = shlex.quote(str(path))
        machine.call(f"{TOMOSTREAM} topics {config}")
        feed = f"{TOMOSTREAM} send {config} {collectors.PROMETHEUS} --since {self._began:.0f} --follow"
        machine.start("send", feed, urgent=False)
        address = {"TOMOSTREAM_ALERTMANAGER_URL": collectors.ALERTMANAGER}
        machine.start("worker", f"{TOMOSTREAM} run {config} --listen 127.0.0.1:{PAGE_PORT}", env=address, urgent=False)
        ready = self._began + self.pace.warm_up * self.pace.interval
        _say(f"A worker is learning what is usual; the first fault comes in {max(0, ready - time.time()):.0f} s")
        machine.wait_until(ready)

    def _break(self) -> None:
        *apart, cut, during_cut = self.faults
        # Asked now, since the worker's state lags, and just before the cut it would hold the fault before.
        config, circuit = shlex.quote(str(self.folder / "net/sites.toml")), min(cut.circuit)
        ask = f"{TOMOSTREAM} whatif {config} core --fail {circuit} --csv"
        (self.folder / "whatif.csv").write_text(answer := self.machine.wait_for(ask, lambda: self.machine.call(ask)))
        for fault in apart:
            self._begin(fault)
            self._end(fault)
            self._wait(self.pace.pause)
        self._begin(cut)
        self._wait(self.pace.pause)
        self._begin(during_cut)
        self._end(during_cut)
        self._end(cut)
        loads = prediction.measured(collectors.PROMETHEUS, cut.began + 2 * self.pace.interval, during_cut.began)
        self._load_error = prediction.error(prediction.predicted(answer), loads)
        # A busy machine falls behind. What it says late still counts, so wait for it.
        deadline = time.time() + _LAST_WAIT_SECONDS
        while time.time() < deadline and not all(map(self._verdict().naming, self.faults)):
            self._wait(1)
        self._wait(self.pace.pause)

    def _begin(self, fault: Fault) -> None:
        _say(fault.title)
        fault.began = time.time()
        self._set(fault, True)
        self._wait(self.pace.fault)

    def _end(self, fault: Fault) -> None:
        self._set(fault, False)
        fault.ended = time.time()

    def _set(self, fault: Fault, on: bool) -> None:
        if fault.link and fault.kind == "cut":
            network.set_cut(self.machine, *fault.link, cut=on)
        elif fault.link and fault.kind == "loss":
            network.set_loss(self.machine, *fault.link, percent=LOSS_PERCENT * on)
        else:
            self._sender.extra = fault.streams * on

    def _wait(self, intervals: int) -> None:
        if not self._sender.is_alive():
            raise LabError("the packets have stopped")
        self.machine.wait_until(time.time() + intervals * self.pace.interval)

    def _verdict(self) -> Verdict:
        return Verdict(self.faults, list(self.alerts.values()), self._slot, self._load_error)

    def _record(self) -> None:
        caused = [{"fault": one.title, "began": one.began, "ended": one.ended} for one in self.faults]
        told = [dataclasses.asdict(alert) for alert in list(self.alerts.values())]
        for name, rows in (("faults", caused), ("told", told)):
            (self.folder / f"{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


def _say(text: str) -> None:
    print(time.strftime("%H:%M:%S"), text, flush=True)
