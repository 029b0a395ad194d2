"""Runs commands and daemons in the lab's namespaces."""

import shlex
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 240
"""How long anything may take to start. It is generous because the machine may be busy."""
URGENCY = -10
"""The niceness of routers, collectors and packets. They use little CPU, but a late one would be a real fault."""
RUN = Path("/run/lab")
"""For sockets and configs. The lab has a /run of its own."""


class LabError(Exception):
    """The lab itself failed, and so says nothing about tomostream."""


class Machine:
    """Daemons need no stopping: they are in the lab's PID namespace, and end when the lab does."""

    def __init__(self, folder: Path) -> None:
        self.logs = folder / "logs"
        self.logs.mkdir(parents=True)
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}

    def call(self, command: str, inside: str | None = None, stdin: str | None = None) -> str:
        """The output of a command, run in the network namespace `inside`. Raises LabError."""
        done = subprocess.run(_argv(command, inside), input=stdin, capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"{command} failed: {(done.stderr or done.stdout).strip()[-2000:]}")
        return done.stdout

    def start(
        self, name: str, command: str, inside: str | None = None, env: Mapping[str, str] = {}, urgent: bool = True
    ) -> None:
        """Start a daemon, whose output goes to logs/NAME.log."""
        argv = ["env", *(f"{key}={value}" for key, value in env.items()), *_argv(command, inside)]
        argv = ["nice", "-n", str(URGENCY * urgent), *argv]
        with open(self.logs / f"{name}.log", "ab") as log:
            self.daemons[name] = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def check(self) -> None:
        """Raises LabError if a daemon has ended."""
        for name, process in self.daemons.items():
            if process.poll() is not None:
                raise LabError(f"{name} ended:\n{(self.logs / f'{name}.log').read_text(errors='replace')[-2000:]}")

    def wait_for(self, what: str, probe: Callable[[], T | None]) -> T:
        """The first true result of `probe`, which may raise OSError or LabError until then. Raises LabError."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            self.check()
            with suppress(OSError, LabError):
                if result := probe():
                    return result
            time.sleep(0.5)
        raise LabError(f"waited in vain for {what}; see {self.logs}")

    def wait_until(self, moment: float) -> None:
        """Sleep until an epoch time. Raises LabError if a daemon ends."""
        while (left := moment - time.time()) > 0:
            self.check()
            time.sleep(min(left, 0.5))


def config(name: str, text: str) -> Path:
    """Write a daemon's config, and give its path."""
    path = RUN / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.parent.chmod(0o777)  # FRR and lldpd give up root before they make their sockets
    path.write_text(text)
    return path


def _argv(command: str, inside: str | None) -> list[str]:
    return [*(["ip", "netns", "exec", inside] if inside else []), *shlex.split(command)]
