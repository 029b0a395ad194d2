"""A `tomostream run` process."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import wait_for


class Worker:
    """Starts at once. As a context manager, it is killed at the end. `module` is what Python runs, in `tree`."""

    def __init__(self, config, env=None, listen="127.0.0.1:0", module="streams", tree=Path(__file__).parents[2]):
        descriptor, name = tempfile.mkstemp(".log", "worker-", Path(config).parent)
        self._log = Path(name)
        self.process = subprocess.Popen(
            [sys.executable, "-m", module, "run", str(config), "--listen", listen],
            cwd=tree,
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=descriptor,
            stderr=descriptor,
        )
        os.close(descriptor)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        """All that it has printed."""
        return self._log.read_text()

    @property
    def url(self):
        """With no slash at the end."""
        return self.wait_log(r"http://[^\s/]+")[0]

    def wait(self, condition, what):
        """Wait for a condition, and fail with the log if the worker exits first."""

        def met():
            exited = self.process.poll() is not None
            try:
                value = condition()
            except OSError:  # it has closed its page, and is about to say why
                self.process.wait(30)
                value, exited = None, True
            assert value or not exited, f"the worker exited with {self.process.returncode}:\n{self.log}"
            return value

        return wait_for(met, lambda: f"{what}; the worker said:\n{self.log}")

    def wait_log(self, pattern):
        return self.wait(lambda: re.search(pattern, self.log), repr(pattern))

    def wait_ready(self):
        self.wait(lambda: self.get("/readyz")[0] == 200, "/readyz")
        return self

    def get(self, path):
        """The status and the text of a page."""
        try:
            with build_opener(ProxyHandler({})).open(self.url + path, timeout=60) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum over the series of `tomostream_<name>` that have these labels."""
        samples = [s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples]
        return sum(s.value for s in samples if s.name == f"tomostream_{name}" and labels.items() <= s.labels.items())

    def stop(self):
        """SIGTERM; gives the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(120)

    def kill(self):
        self.process.kill()
        self.process.wait()
