"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import operators
from streams.cli import COMMANDS
from streams.config.inputs import Input
from streams.config.kafka import KafkaSettings
from streams.config.notify import Receiver
from streams.core.samples.native import sample_types
from streams.outputs.metrics import Metrics
from streams.records import Alert, Map, Reject
from streams.text.shapes import fields
from tests.support.sites import config_in

ROOT = Path(__file__).parent.parent
PAGES = {str(path.relative_to(ROOT)): path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", PAGES[page], re.S | re.M)


def with_blocks(language):
    return sorted(page for page in PAGES if blocks(page, language))


@pytest.mark.slow
def test_the_first_run_works_as_written(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks("docs/first-run.md", "sh"))
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert '"kind":"slow_link"' in done.stdout
    assert "sites.toml is valid" in done.stdout.partition("rx_y,rss_dbm")[2]


@pytest.mark.parametrize("page", with_blocks("python"))
@pytest.mark.slow
def test_python_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    done = subprocess.run([sys.executable, "-W", "error", "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", with_blocks("toml"))
def test_config_examples_load(page, tmp_path):
    tables = {"links": "source,target\nA,B\nB,A\n", "nodes": "name\nA\nB\n", "radios": "name,x,y\na,0,0\nb,5,5\n"}
    tables |= dict(re.findall(r"^```csv\n# (\w+)\.csv\n(.*?)^```", PAGES[page], re.S | re.M))
    for text in blocks(page, "toml"):
        site = '\n[traffic.core]\nslot = "5m"\nlinks = "links.csv"\n' * ("[traffic.core]" not in text)
        assert config_in(tmp_path, text + site, **tables).sites


def test_the_example_records_have_the_real_fields():
    types = [sample_types()["counter"], Map, Alert, Reject]
    for text, struct in zip(blocks("docs/records.md", "json"), types, strict=True):
        assert set(json.loads(text)) == set(json.loads(msgspec.json.encode(msgspec.json.decode(text, type=struct)))) - {
            "bits",
            "uptime",
            "far_end",
            "interface",
        }


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), f"{page} links to {file}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], page


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page}" not in PAGES["README.md"]] == []


def test_every_command_setting_sample_and_metric_is_described():
    def absent(names, *pages):
        return [name for name in names if not re.search(rf"`{name}\b", "".join(PAGES[f"docs/{p}.md"] for p in pages))]

    def names(struct):
        return [field.name for field in fields(struct)]

    assert absent(COMMANDS, "first-run") == []
    assert absent(names(KafkaSettings), "kafka") == absent(names(Receiver), "alerting") == []
    assert [name for name in names(Input) if name not in PAGES["docs/collectors.md"]] == []
    for kind in operators.KINDS:
        assert absent(names(operators.kind(kind).settings), "config", f"methods/{kind}") == []
    for kind, struct in sample_types().items():
        assert absent([kind, *names(struct)], "records") == []
    metrics = re.findall(r"^# HELP tomostream_(?!process_)(\w+)", Metrics().text().decode(), re.M)
    assert sorted(metrics) == sorted(re.findall(r"^\| `(\w+)` \|", PAGES["docs/operating.md"], re.M))
