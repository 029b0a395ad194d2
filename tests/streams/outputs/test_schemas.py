import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from streams.cli import main
from streams.outputs.schemas import schema

NAMES = ("samples", "maps", "alerts", "rejects")
LOAD = {"kind": "load", "site": "core", "time": "2026-01-01T00:00:00Z", "link": "A>B", "bps": 1e6}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The demo's samples, and what a replay makes of them and of a broken file."""
    folder = tmp_path_factory.mktemp("schemas")
    assert main(["demo", "--write", str(folder), "--minutes", "30"]) == 0
    lines = (folder / "samples.jsonl").read_text().splitlines(keepends=True)
    # One site long enough to alert, and the first minutes of the others.
    (folder / "samples.jsonl").write_text("".join(lines[:3000] + [one for one in lines[3000:] if '"core"' in one]))
    (folder / "broken.jsonl").write_text(f"{json.dumps(LOAD | {'link': 'nowhere'})}\n{{\n")
    files = [str(folder / name) for name in ("sites.toml", "samples.jsonl", "broken.jsonl")]
    assert main(["replay", *files, "--out", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("name", NAMES)
def test_the_published_schema_is_current(name, capsys):
    assert main(["schema", name]) == 0
    printed = json.loads(capsys.readouterr().out)
    Draft202012Validator.check_schema(printed)
    published = json.loads((Path(__file__).parents[3] / f"docs/schemas/{name}.json").read_text())
    assert printed == published, f"run: tomostream schema {name} > docs/schemas/{name}.json"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_real_records_follow_it(name, folder):
    firsts, lasts = {}, {}
    for record in map(json.loads, (folder / f"{name}.jsonl").read_text().splitlines()):
        shape = tuple(record.get(key) for key in ("kind", "map", "status", "reason"))
        lasts[shape] = record
        firsts.setdefault(shape, record)
    assert len(firsts) >= 2
    validator = Draft202012Validator(schema(name))
    for record in (*firsts.values(), *lasts.values()):
        validator.validate(record)
        assert not validator.is_valid(dict.fromkeys(record))


@pytest.mark.parametrize("change", [{"kind": "lode"}, {"bps": -1}, {"bps": None}, {"link": ""}, {"kind": "probe"}])
def test_a_wrong_sample_does_not(change):
    validator = Draft202012Validator(schema("samples"))
    assert validator.is_valid(LOAD)
    assert not validator.is_valid(LOAD | change)
