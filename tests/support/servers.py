"""A real Prometheus or Alertmanager on loopback."""

import re
import subprocess
from contextlib import contextmanager, suppress
from urllib.request import ProxyHandler, build_opener

import yaml

from tests.support.broker import wait_for
from tests.support.needs import program


def is_ready(url):
    with suppress(OSError), build_opener(ProxyHandler({})).open(f"{url}/-/ready", timeout=60):
        return True
    return False


@contextmanager
def server(name, folder, config, *options):
    """Prometheus or Alertmanager on a free port; yields its URL."""
    (path := folder / f"{name}.yml").write_text(yaml.safe_dump(config))
    command = [program(name), f"--config.file={path}", "--web.listen-address=127.0.0.1:0", *options]
    with open(log := folder / f"{name}.log", "w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            listening = wait_for(lambda: re.search(r"Listening on.*address=(\S+)", log.read_text()), log.read_text, 60)
            wait_for(lambda: is_ready(f"http://{listening[1]}"), log.read_text, 60)
            yield f"http://{listening[1]}"
        finally:
            process.kill()
