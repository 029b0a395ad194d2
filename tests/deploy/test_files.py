"""Each file of the deployment, before its own checker, and the names by which they refer to each other."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.needs import program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def accepts(*command):
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_promtool_accepts_the_config():
    # --syntax-only, because the token's file exists only in the container.
    accepts(program("promtool"), "check", "config", "--syntax-only", "deploy/prometheus/prometheus.yml")


def test_every_rule_fires_when_it_should_and_only_then():
    accepts(program("promtool"), "test", "rules", "tests/deploy/rules_test.yml")
    rules = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/rules.yml").read_text())
    assert set(rules) == set(re.findall(r"alertname: (\w+)", (ROOT / "tests/deploy/rules_test.yml").read_text()))


def test_amtool_accepts_the_config():
    accepts(program("amtool"), "check-config", "deploy/alertmanager/alertmanager.yml")


def test_the_compose_file_follows_the_specification():
    accepts(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", "docker-compose.yml")


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_private_and_refers_to_what_exists(name):
    service = SERVICES[name]
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert "healthcheck" in service or name in ("setup", "simulator")
    for other, wait in service.get("depends_on", {}).items():
        assert ("healthcheck" in SERVICES[other]) == (wait["condition"] == "service_healthy")
    for mount in service["volumes"]:
        source = re.sub(r"\$\{\w+:-(\w+)\}", r"\1", mount).partition(":")[0]
        assert (ROOT / source).is_dir() if source.startswith("./") else source in COMPOSE["volumes"]


def test_the_image_is_pinned_is_not_root_and_is_given_what_it_copies():
    text = (DEPLOY / "Dockerfile").read_text()
    assert all(re.search(r":\d+\.\d+\.\d+-", image) for image in re.findall(r"^FROM (\S+)", text, re.M))
    assert int(re.findall(r"^USER (\d+)", text, re.M)[-1]) > 0
    copied = {name for names in re.findall(r"^COPY (?!--from)(.+) \S+$", text, re.M) for name in names.split()}
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)


def test_prometheus_and_grafana_look_where_compose_puts_things():
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert set(job["dns_sd_configs"][0]["names"]) == {name for name in SERVICES if name.endswith("worker")}
    assert job["authorization"]["credentials_file"] == f"/run/secrets/{SERVICES['prometheus']['secrets'][0]}"
    (provider,) = yaml.safe_load((DEPLOY / "grafana/provisioning/dashboards/tomostream.yml").read_text())["providers"]
    assert f"./deploy/grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


def test_no_panel_covers_another():
    panels = json.loads((DEPLOY / "grafana/dashboards/tomostream.json").read_text())["panels"]
    boxes = [panel["gridPos"] for panel in panels]
    cells = [(box["x"] + x, box["y"] + y) for box in boxes for x in range(box["w"]) for y in range(box["h"])]
    assert len(cells) == len(set(cells))
    assert len({panel["id"] for panel in panels}) == len(panels)
