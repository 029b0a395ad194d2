import subprocess
import sys

import pytest

from streams import __version__
from streams.cli import COMMANDS
from tests.support.command import tomostream


def test_version():
    assert tomostream("--version").stdout == f"tomostream {__version__}\n"


@pytest.mark.many
@pytest.mark.parametrize("command", COMMANDS)
def test_help_imports_nothing_heavy(command):
    argv = [sys.executable, "-X", "importtime", "-m", "streams", command, "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    assert done.stdout.startswith(f"usage: tomostream {command}")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "faust", "kafka", "aiohttp"}


@pytest.mark.parametrize(
    "words", ["check", "topics", "run", "send -", "replay - --out out", "solve - --out out", "gain hall pairs.csv"]
)
@pytest.mark.slow
def test_a_wrong_config_is_one_line(tmp_path, words):
    (tmp_path / "sites.toml").write_text('[regression.fit]\nslot = "1s"\nfeature = 3\n')
    command, *rest = words.split()
    done = tomostream(command, "sites.toml", *rest, cwd=tmp_path, status=1)
    assert done.stderr == "tomostream: sites.toml: regression.fit: unknown key 'feature'; did you mean 'features'?\n"
