"""Made-up networks whose cabling is known, as a poller would see them, and `discover` run on files."""

import contextlib
import csv
import io
import json

import numpy as np

from streams.cli import main
from streams.tools.discover.rates import Polls

START, STEP = 1_767_225_600, 60


def traffic(rng, bps=1e8, steps=200):
    """The rate in each minute: a slow swing that all links share, and noise of its own."""
    return bps * (1 + 0.3 * np.sin(np.arange(steps) / 40)) * rng.lognormal(0, 0.1, steps)


def polled(rates, offset, start=1e9):
    """The counter of this traffic, read `offset` seconds after each full minute."""
    edges = np.arange(len(rates) + 1) * STEP
    times = edges[:-1] + offset
    return Polls(START + times, np.floor(start + np.interp(times, edges, np.cumsum([0, *rates]) * STEP / 8)))


class Network:
    """`ports` holds, by node and name, the rates sent and received and any further tags and fields."""

    def __init__(self, seed=0):
        self.rng, self.ports = np.random.default_rng(seed), {}

    def cable(self, a, b, rates=None, **extra):
        """Join two ports, each given as "node name". Gives the rates from `a` and from `b`."""
        forth, back = rates or (traffic(self.rng), traffic(self.rng))
        self.port(a, forth, back, **extra)
        self.port(b, back, forth, **extra)
        return forth, back

    def port(self, place, sent, received, **extra):
        self.ports[tuple(place.split())] = sent, received, {"ifHighSpeed": 10_000} | extra

    def add_edges(self, name="edge"):
        """Each node gets the outer port by which all its links' traffic enters and leaves."""
        for node in {node for node, _ in self.ports}:
            own = [rates for (at, _), rates in self.ports.items() if at == node]
            self.port(f"{node} {name}", sum(rates[1] for rates in own), sum(rates[0] for rates in own))

    def counters(self):
        """For each port: its node, name, ifIndex, both counters and its further fields."""
        offsets = {node: self.rng.uniform(0, STEP) for node in sorted({node for node, _ in self.ports})}
        for index, ((node, name), (sent, received, extra)) in enumerate(self.ports.items(), 500):
            yield node, name, index, polled(sent, offsets[node]), polled(received, offsets[node]), extra

    def telegraf(self):
        lines = []
        for node, name, index, sent, received, extra in self.counters():
            more = "".join(f",{key}={json.dumps(value)}{'i' * isinstance(value, int)}" for key, value in extra.items())
            lines += [
                f"interface,source={node},ifName={name},ifIndex={index}"
                f" ifHCOutOctets={out:.0f}i,ifHCInOctets={into:.0f}i{more} {time * 1e9:.0f}"
                for time, out, into in zip(sent.times, sent.octets, received.octets, strict=True)
            ]
        return "\n".join(sorted(lines, key=lambda line: line.rpartition(" ")[2])) + "\n"


def ring(seed=0):
    """Four routers, each with two links and an edge."""
    network = Network(seed)
    for a, b in ("ab", "bc", "cd", "da"):
        network.cable(f"{a} xe-0/0/1", f"{b} xe-0/0/2")
    network.add_edges()
    return network


def ospf(costs, stubs=()):
    """FRR's router LSAs for `costs`, by (router ID, neighbour's ID). `stubs` are (router ID, the address of a /24)."""
    lsas = []
    for router in sorted({a for a, _ in costs}):
        links = [
            {"linkType": "another Router (point-to-point)", "neighborRouterId": b, "tos0Metric": cost}
            for (a, b), cost in costs.items()
            if a == router
        ]
        links += [{"networkAddress": net, "networkMask": "255.255.255.0"} for own, net in stubs if own == router]
        named = {f"link{number}": link for number, link in enumerate(links)}
        lsas.append({"lsaAge": 10, "advertisingRouter": router, "routerLinks": named})
    return json.dumps({"routerId": "192.0.2.1", "routerLinkStates": {"areas": {"0.0.0.0": lsas}}}, indent=2)


def discover(folder, *sources, options=(), status=0):
    """What the command printed. A source that is not a URL is the text of a file. It writes to `folder / "net"`."""
    words = []
    for number, source in enumerate(sources):
        if not source.startswith("http://"):
            (path := folder / f"source{number}").write_text(source)
            source = str(path)
        words.append(source)
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        assert main(["discover", *words, "--out", str(folder / "net"), *options]) == status, said.getvalue()
    return said.getvalue()


def table(folder, name, *columns):
    """The given cells of each row of a table that was written, joined by spaces."""
    with open(folder / "net" / name, newline="") as file:
        return sorted(" ".join(row[column] for column in columns) for row in csv.DictReader(file))
