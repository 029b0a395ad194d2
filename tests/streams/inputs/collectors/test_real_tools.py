"""Real nfacctd and real fping, on loopback."""

import os
import re
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

from tests.support import broker as kafka
from tests.support.collectors import CUSTOMERS, EDGE, EXAMPLE, Replayed, example, netflow5, observed
from tests.support.command import COMMAND, records, tomostream
from tests.support.needs import need, program
from tests.support.worker import Worker

EXPORTERS = {"AMS": "127.0.0.11", "FRA": "127.0.0.12", "MIL": "127.0.0.13"}
LOOPBACK = "node,address\n" + "".join(f"{node},{address}\n" for node, address in EXPORTERS.items())


@contextmanager
def nfacctd(folder, **changes):
    """Runs the example config with some keys changed, and yields a function that exports flows to it."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    keys = dict(re.findall(r"(?m)^(\w+): (.*)", (EXAMPLE / "nfacctd.conf").read_text()))
    keys |= {"nfacctd_ip": "127.0.0.1", "nfacctd_port": port, "kafka_refresh_time": 1, **changes}
    (folder / "nfacctd.conf").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))

    def export(router, now, flows):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind((EXPORTERS[router], 0))
            sender.sendto(netflow5(now, flows, sampling=100), ("127.0.0.1", port))

    command, log = [program("nfacctd"), "-f", folder / "nfacctd.conf"], folder / "nfacctd.log"
    with open(log, "wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)
    try:
        # It listens before its output plugin does, and the plugin's first purge shows that both are up.
        kafka.wait_for(lambda: "Purging cache - END" in log.read_text(), log.read_text)
        yield export
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def export_traffic(export, start, slot):
    """Two slots of traffic, seen at every hop: 8 and then 24 Mbit/s from AMS to MIL, and 4 and then 0 to FRA."""
    size, middle, end = 10_000 * slot, start + slot, start + 2 * slot
    to_milan = [(CUSTOMERS["MIL"], 2 * size, start, end), (CUSTOMERS["MIL"], 2 * size, middle, end)]
    export("AMS", end, [(EDGE, *flow) for flow in [*to_milan, (CUSTOMERS["FRA"], size // 2, start, middle)]])
    export("FRA", end, [(520, *flow) for flow in to_milan])
    export("MIL", end, [(531, *flow) for flow in to_milan])


def test_netflow_through_nfacctd_and_the_broker_gives_the_flow_sizes(tmp_path, broker, prefix):
    site = '[traffic.core]\nslot = "2s"\nlateness = "6s"\nlinks = "links.csv"\n'
    site += 'devices = "routers.csv"\nprefixes = "prefixes.csv"\n'
    text = f'[kafka]\nbootstrap = "{broker}"\nprefix = "{prefix}"\npartitions = 1\n{site}'
    text += f'[[input]]\ntopic = "{prefix}.pmacct"\nformat = "pmacct"\nsite = "core"\n'
    config = example(tmp_path, lambda _: text, routers=LOOPBACK)
    host, _, port = broker.rpartition(":")
    target = {"kafka_broker_host": host, "kafka_broker_port": port, "kafka_topic": f"{prefix}.pmacct"}

    with Worker(config.path) as worker, nfacctd(tmp_path, **target) as export:
        worker.wait_ready()
        export_traffic(export, int(time.time()) // 2 * 2 - 4, slot=2)
        worker.wait(lambda: worker.metric("maps_total", map="flow_loads") >= 2, "two slots")
        assert worker.metric("notes_total", note="transit") == 4
        assert worker.stop() == 0
    maps = kafka.records(broker, f"{prefix}.maps")
    loads = [observed(maps, "flow_loads", flow)[:2] for flow in ("AMS>MIL", "AMS>FRA", "FRA>MIL")]
    assert loads == [[8e6, 24e6], [4e6, 0], [0, 0]]
    assert kafka.records(broker, f"{prefix}.rejects") == []


def test_bins_that_nfacctd_has_scaled_are_not_scaled_again(tmp_path):
    output = tmp_path / "flows.json"
    settings = {
        "plugins": "print",
        "aggregate": "peer_src_ip, in_iface, dst_host, sampling_rate",
        "nfacctd_renormalize": "true",
        "timestamps_since_epoch": "false",
        "timestamps_utc": "true",
        "print_history": "1m",
        "print_history_roundoff": "m",
        "print_refresh_time": 1,
        "print_markers": "true",
        "print_output": "json",
        "print_output_file": output,
        "print_output_file_append": "true",
    }
    with nfacctd(tmp_path, **settings) as export:
        export_traffic(export, int(time.time()) // 60 * 60 - 120, slot=60)
        last = re.compile(rf"{EXPORTERS['MIL']}.*purge_close", re.DOTALL)
        kafka.wait_for(lambda: output.exists() and last.search(output.read_text()), "nfacctd's output")
    routers = "node,address,sampling,sampling_override\n" + "".join(f"{n},{a},100,100\n" for n, a in EXPORTERS.items())
    config = example(tmp_path, lambda text: f'timezone = "UTC"\n{text}', routers=routers)
    out = Replayed(config, output.read_text().splitlines())
    assert out.rejects == []
    # When the minute turns, nfacctd may put a flow that starts on the edge of a bin into the next or the last.
    loads = [bps for bps in out.observed("flow_loads", "AMS>MIL") if bps is not None]
    assert loads in ([16e6, 16e6], [32e6])


@pytest.fixture
def fping():
    """The command that pings FRA and MIL five times."""
    allowed = subprocess.run([program("fping"), "127.0.0.1"], capture_output=True, check=False)
    need(allowed.returncode == 0, f"fping cannot ping here: {allowed.stderr.decode()}")
    return [program("fping"), "-D", "-c", "5", "-p", "100", "-t", "60000", EXPORTERS["FRA"], EXPORTERS["MIL"]]


def test_send_publishes_the_first_line_of_fping_while_the_pipe_is_open(tmp_path, fping, broker, prefix):
    section = f'bootstrap = "{broker}"\nprefix = "{prefix}"\npartitions = 1'
    config = example(tmp_path, lambda text: re.sub("bootstrap.*", section, text.partition("[[")[0]), hosts=LOOPBACK)
    line = subprocess.run(fping, capture_output=True, check=True).stdout.splitlines(keepends=True)[0]
    tomostream("topics", config.path)
    with subprocess.Popen([*COMMAND, "send", config.path, "-", "--source", "AMS"], stdin=subprocess.PIPE) as sender:
        os.write(sender.stdin.fileno(), line)
        (sample,) = kafka.wait_for(lambda: kafka.records(broker, f"{prefix}.samples"), "the probe")
    assert (sender.returncode, sample["site"], sample["source"], sample["target"]) == (0, "mesh", "AMS", "FRA")


def test_fping_piped_into_a_replay_gives_a_latency_map(tmp_path, fping):
    config = example(tmp_path, hosts=LOOPBACK)
    replay = [*COMMAND, "replay", config.path, "-", "--source", "AMS", "--out", tmp_path / "out"]
    printed = []
    with (
        subprocess.Popen(replay, stdin=subprocess.PIPE, bufsize=0) as reader,
        subprocess.Popen(fping, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as writer,
    ):
        for line in writer.stdout:
            reader.stdin.write(line)
            printed.append(line.decode())
    assert (reader.returncode, records(tmp_path / "out", "rejects")) == (0, [])
    latency = [one for one in records(tmp_path / "out", "maps") if one["map"] == "latency"][-1]
    for node in ("FRA", "MIL"):
        rtts = [float(rtt) for rtt in re.findall(rf"{EXPORTERS[node]} .* bytes, (\S+) ms", "".join(printed))]
        rtt = latency["values"][latency["rows"].index("AMS")][latency["columns"].index(node)]
        assert 0.99 * min(rtts) <= rtt <= 1.01 * max(rtts)
