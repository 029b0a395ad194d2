"""A kind of site that was written from a release's recipe still runs, from samples to alerts and through a restart."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import records
from tests.support.sites import EPOCH

RECIPES = sorted(Path(__file__).parents[1].glob("fixtures/recipe-*.txt"))
REGISTER = """
import sys
import operators
operators.__path__.append(".")
operators.KINDS += ("peak",)
from streams.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_a_kind_from_the_recipe_runs(recipe, tmp_path):
    (tmp_path / "peak").mkdir()
    (tmp_path / "peak/samples.py").write_text(recipe.read_text())
    (tmp_path / "peak/kind.py").write_text("from operators.peak.samples import KIND\n")
    (tmp_path / "sites.toml").write_text('[peak.tank]\nslot = "1m"\nlimit = 5\n')
    for run, values in enumerate(([1, 2, 9], [1, 1, 1, 1])):
        rows = "".join(f"gauge,tank,{EPOCH + 60 * (3 * run + n)},{value}\n" for n, value in enumerate(values))
        (tmp_path / f"{run}.csv").write_text(f"kind,site,time,value\n{rows}")
        command = [sys.executable, "-c", REGISTER, "replay", "sites.toml", f"{run}.csv", "--out", "out"]
        subprocess.run(command, cwd=tmp_path, check=True)
    assert [one["values"] for one in records(tmp_path / "out", "maps")] == [[[n]] for n in (1, 2, 9, 1, 1, 1, 1)]
    alerts = [(one["status"], one["summary"]) for one in records(tmp_path / "out", "alerts")]
    assert alerts == [("firing", "It reached 9"), ("resolved", "Ended after 3m: It reached 9")]
