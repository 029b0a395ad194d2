"""A real Prometheus on loopback, filled with history or scraping real exporters."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from urllib.parse import quote
from urllib.request import urlopen

from tests.support import needs


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def openmetrics(name, labels, times, values):
    """The lines of one series."""
    written = ",".join(f'{label}="{value}"' for label, value in labels.items())
    return [f"{name}{{{written}}} {value} {at:.3f}\n" for at, value in zip(times, values, strict=True)]


def backfill(folder, lines):
    """Put OpenMetrics lines into the database of `prometheus(folder)`."""
    (folder / "history.om").write_text("".join(lines) + "# EOF\n")
    command = "promtool tsdb create-blocks-from openmetrics --max-block-duration=500h history.om db"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


@contextmanager
def running(folder, *argv, address):
    """A program that listens at `address`, until the block ends."""
    with subprocess.Popen(argv, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            host, port = address.split(":")
            wait_for(lambda: socket.create_connection((host, port), 2).close() or True, process)
            yield process
        finally:
            process.kill()


@contextmanager
def prometheus(folder, lines=(), *flags, config="scrape_configs: []\n", address=None, scraped=None):
    """The URL of a server that holds these OpenMetrics lines. It waits until the query `scraped` has a result."""
    needs.program("prometheus")
    if lines:
        backfill(folder, lines)
    (folder / "prometheus.yml").write_text(config)
    address = address or free_address()
    argv = ["--config.file=prometheus.yml", "--storage.tsdb.path=db", "--storage.tsdb.retention.time=100y"]
    with running(folder, "prometheus", *argv, f"--web.listen-address={address}", *flags, address=address) as process:
        query = f"http://{address}/api/v1/query?query={quote(scraped or 'vector(1)')}"
        wait_for(lambda: json.load(urlopen(query, timeout=5))["data"]["result"], process)
        yield f"http://{address}"


@contextmanager
def victoria_metrics(folder, lines):
    """The URL of a VictoriaMetrics that holds these OpenMetrics lines."""
    address, program = free_address(), needs.program("victoria-metrics")
    flags = f"-httpListenAddr={address}", "-storageDataPath=vm", "-retentionPeriod=100y"
    with running(folder, program, *flags, address=address) as process:
        url, in_ms = f"http://{address}", (line.rpartition(" ") for line in lines)
        body = "".join(f"{sample} {round(float(at) * 1000)}\n" for sample, _, at in in_ms).encode()
        wait_for(lambda: urlopen(f"{url}/api/v1/import/prometheus", body, timeout=30), process)

        everything = quote('{__name__!=""}')

        def is_stored():
            urlopen(f"{url}/internal/force_flush", timeout=30).close()
            stored = urlopen(f"{url}/api/v1/export?start=1&match[]={everything}", timeout=30)
            return sum(len(json.loads(line)["values"]) for line in stored) >= len(lines)

        wait_for(is_stored, process)
        yield url


def wait_for(probe, process=None, seconds=90):
    """The first true result of `probe`, which may raise OSError until then."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert process is None or process.poll() is None, f"{process.args} ended"
        with suppress(OSError):
            if result := probe():
                return result
        time.sleep(0.1)
    raise AssertionError("waited in vain")


LINKS = """source,target,capacity_bps,source_interface,target_interface
A,B,1e10,eth0,eth0
B,A,1e10,eth0,eth0
"""


def write_site(folder, settings='slot = "1m"\n', more=""):
    """A config with the traffic site `core`, whose routers A and B face each other with eth0."""
    (folder / "links.csv").write_text(LINKS)
    (folder / "sites.toml").write_text(f'[traffic.core]\nlinks = "links.csv"\n{settings}{more}')
    return folder / "sites.toml"


def observed(maps, row):
    """By slot, the measured bit/s of a link."""
    loads = [one for one in maps if one["map"] == "link_loads"]
    return {one["time"]: one["values"][one["rows"].index(row)][one["columns"].index("observed_bps")] for one in loads}
