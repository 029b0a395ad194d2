import json
import re
import subprocess
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from tests.support.command import COMMAND
from tests.support.prometheus import wait_for


class Following:
    """`replay --follow` into the folder `out`."""

    def __init__(self, stack, folder, *words, **popen):
        self._folder, self._log = folder, folder / "follow.log"
        argv = [*COMMAND, "replay", "sites.toml", *words, "--follow", "--out", "out", "--listen", "127.0.0.1:0"]
        with open(self._log, "w") as log:
            self.process = stack.enter_context(subprocess.Popen(argv, cwd=folder, stdout=log, stderr=log, **popen))
        stack.callback(self.process.kill)
        self.url = self.wait(lambda: re.search(r"page is at (\S+)", self.said))[1]

    @property
    def said(self):
        return self._log.read_text()

    def get(self, path):
        with urlopen(self.url + path, timeout=30) as response:
            return response.read().decode()

    def records(self, stream):
        return [json.loads(line) for line in (self._folder / f"out/{stream}.jsonl").read_text().split("\n")[:-1]]

    def wait(self, probe):
        try:
            return wait_for(probe, self.process)
        except AssertionError as error:
            raise AssertionError(f"{error}; it said: {self.said}") from None

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def follow(tmp_path):
    with ExitStack() as stack:
        yield lambda *words, **popen: Following(stack, tmp_path, *words, **popen)
