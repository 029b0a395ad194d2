"""Build a routed network in namespaces, let tomostream discover and watch it, break it, and compare.

Exits 0 if every fault was named, with at most one warning that had no cause, and the loads after the cut were
predicted; 1 if not; 2 if the lab could not run.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from deploy.kafka import broker
from deploy.lab import scenario, servers
from deploy.lab.machine import LabError
from deploy.lab.network import FRR
from streams.cli import options

PACKAGES = {
    "unshare": "util-linux",
    "setpriv": "util-linux",
    "ip": "iproute2",
    "sysctl": "procps",
    "nft": "nftables",
    f"{FRR}/ospfd": "frr",
    "snmpd": "snmpd",
    "snmpset": "snmp",
    "lldpd": "lldpd",
    "pmacctd": "pmacct",
    "prometheus": "prometheus",
    "prometheus-alertmanager": "prometheus-alertmanager",
    "prometheus-snmp-exporter": "prometheus-snmp-exporter",
    "prometheus-smokeping-prober": "prometheus-smokeping-prober",
}
"""Debian's, by a program that the lab needs."""
_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"
# When the first process of a PID namespace ends, the kernel ends all the others, and with them go the network
# namespaces. Each of these two programs passes its parent's death on, so even kill -9 leaves nothing behind.
_ISOLATE = "setpriv --pdeathsig KILL unshare --net --mount --pid --mount-proc --fork --kill-child"


def missing() -> str | None:
    """Why the lab cannot run on this machine, or None if it can."""
    if sys.platform != "linux" or os.geteuid():
        return "the lab needs root on Linux, to make network namespaces: sudo make lab"
    if absent := sorted({package for name, package in PACKAGES.items() if not shutil.which(name, path=_PATH)}):
        return f"the lab needs more programs; on Debian: apt-get install {' '.join(absent)}"
    if subprocess.run([*_ISOLATE.split(), "true"], capture_output=True).returncode:
        return "the lab may not make namespaces here; a container needs --privileged"
    return broker.missing()


def main() -> int:
    parser = argparse.ArgumentParser(prog="make lab", description=__doc__)
    parser.add_argument("--short", action="store_true", help="about 5 minutes in place of 17")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new folder for the recording and the logs")
    parser.add_argument("--seed", type=int, default=0, help="of the usual traffic (default: %(default)s)")
    parser.add_argument("--page-socket", type=int, help=argparse.SUPPRESS)
    options.add_listen(parser)
    args = parser.parse_args()
    return _isolated(args) if args.page_socket is None else _inside(args)


def _isolated(args: argparse.Namespace) -> int:
    """Run this program again in namespaces of its own, where it has no interface but those that it makes."""
    if reason := missing():
        raise LabError(reason)
    if args.out and args.out.exists() and any(args.out.iterdir()):
        raise LabError(f"{args.out} is not empty")
    broker.jars()
    try:
        listener = socket.create_server(args.listen)
    except OSError as error:
        raise LabError(f"cannot serve the page at port {args.listen[1]} ({error.strerror}); use --listen") from None
    folder = args.out or Path(tempfile.mkdtemp(prefix="tomostream-lab-"))
    host, port = listener.getsockname()
    print(f"The page will be at http://{host}:{port}, and the recording in {folder}", flush=True)
    again = [sys.executable, "-m", "deploy.lab", *sys.argv[1:], f"--out={folder}", f"--page-socket={listener.fileno()}"]
    env = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")} | {"PATH": _PATH}
    env = {name: value for name, value in env.items() if not name.startswith(("TOMOSTREAM_", "KAFKA_"))}
    return subprocess.run([*_ISOLATE.split(), *again], pass_fds=[listener.fileno()], env=env).returncode


def _inside(args: argparse.Namespace) -> int:
    if os.getpid() != 1:
        raise LabError("--page-socket is for the lab's own use")
    subprocess.run(["mount", "-t", "tmpfs", "lab", "/run"], check=True)
    for name in ("/run/frr", "/run/lldpd"):
        Path(name).mkdir()
    servers.relay(socket.socket(fileno=args.page_socket), scenario.PAGE_PORT)
    verdict = scenario.Lab(args.out.absolute(), scenario.SHORT if args.short else scenario.FULL, args.seed).run()
    print("", *verdict.lines(), sep="\n")
    return 0 if verdict.passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (LabError, broker.BrokerError) as error:
        print(f"lab: {error}", file=sys.stderr)
        sys.exit(2)
