import json

import pytest

from streams.config import SiteConfig, load
from streams.errors import UserError
from tests.support.sites import config_in

SITE = '[traffic.core]\nslot = "5m"\nlinks = "links.csv"\n'
LINKS = "source,target\nA,B\nB,A\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no site is defined"),
        (SITE + 'latenes = "1m"\n', "traffic.core: unknown key 'latenes'; did you mean 'lateness'"),
        (SITE.replace("traffic", "trafic"), "unknown key 'trafic'; did you mean 'traffic'"),
        (SITE + "[kafka]\nbootsrap = 'x'\n", "kafka: unknown key 'bootsrap'; did you mean 'bootstrap'"),
        (SITE.replace(".core", ""), r"a site needs a name, as in \[traffic.main\]"),
        (SITE.replace('slot = "5m"\n', ""), "traffic.core: slot is missing"),
        (SITE.replace("5m", "soon"), "traffic.core.slot: 'soon' is not a duration"),
        (SITE.replace("5m", "forever"), "slot must be between"),
        (SITE.replace('"5m"', "5m"), "line 2.*put text and durations in quotes"),
        (SITE.replace('"5m"', "“5m”"), "use straight quotes"),
        (SITE + "threshold = 6,5\n", "write decimals with a point"),
        (SITE + "emit_every = 0\n", "traffic.core: emit_every: expected int >= 1"),
        (SITE.replace("links.csv", "gone.csv"), "traffic.core.links: .*gone.csv: No such file"),
        (SITE + '[regression.core]\nslot = "1s"\nfeatures = 2\n', "there is also a traffic site so named"),
        ('[radio.r]\nslot = "1s"\narea = [0, 0, 1, 1]\nmethod = "sdg"\n', "did you mean 'sgd'"),
        ('[radio.r]\nslot = "1s"\narea = [0, 0, 1, 1]\npath_loss = {gain = 1}\n', "did you mean 'gain_db'"),
        ('[radio.r]\nslot = "1s"\narea = [0, 0, 1e6, 1e6]\ncell = 0.001\n', "raise cell"),
        ('[regression.r]\nslot = "1s"\nfeatures = 1000000000\n', "features"),
        ('timezone = "Mars"\n' + SITE, "unknown zone 'Mars'"),
        (SITE + '[[input]]\ntopic = "t"\nformat = "goflow2"\nsite = "cor"\n', "did you mean 'core'"),
        ("a = " + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_fault_names_the_file_the_key_and_the_cause(tmp_path, text, message):
    with pytest.raises(UserError, match=f"sites.toml: .*{message}"):
        config_in(tmp_path, text, links=LINKS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_is_the_same(tmp_path, encoding):
    text = SITE.replace("core", '"cœur"')
    plain = config_in(tmp_path, text, links=LINKS)
    typed = text.replace("traffic", "Traffic").replace("slot", "SLOT").replace("\n", "\r\n")
    (tmp_path / "sites.toml").write_bytes(typed.encode(encoding))
    assert load(tmp_path / "sites.toml") == plain


def test_a_site_survives_json(tmp_path):
    site = config_in(tmp_path, SITE + 'memory = "forever"\n', links=LINKS).sites["core"]
    assert SiteConfig.from_json(json.loads(json.dumps(site.to_json(), allow_nan=False))) == site
