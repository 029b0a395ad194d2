import re
from pathlib import Path

import pytest

from streams.config import load
from streams.config.notify import ALERT_KINDS, Receiver
from streams.errors import UserError
from tests.support.notify import alert, write_config

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ('type = "slak"', "did you mean 'slack'"),
        ('name = "x"', "type is missing"),
        ('type = "slack"\nsites = ["fitt"]', "notify 1: there is no site 'fitt'; did you mean 'fit'"),
        ('type = "slack"\nkinds = "silense"', "there is no kind 'silense'; did you mean 'silence'"),
        ('type = "slack"\nseverities = ["critcal"]', "did you mean 'critical'"),
        ('type = "slack"\nsites = []', "sites: expected array of length >= 1"),
        ('type = "slack"\nresend = "1m"', "Alertmanager only"),
        ('type = "slack"\ntimeout = "forever"', "timeout must be between"),
        ('type = "slack"\nname = "../up"', "name must be"),
        ('type = "slack"\n[[notify]]\ntype = "webhook"\nname = "Slack"', "notify 2: there is another receiver"),
    ],
)
def test_a_wrong_section_names_its_cause(tmp_path, section, message):
    with pytest.raises(UserError, match=re.escape(message)):
        load(write_config(tmp_path, f"[[notify]]\n{section}"))


@pytest.mark.parametrize("key", ["url", "url_env", "key", "key_env"])
@pytest.mark.parametrize("secret", ["http://127.0.0.1:1/T0/B0", "abcdef0123456789" * 2, "R0ABCDEF01234567" * 2])
def test_a_secret_in_the_config_is_refused_and_not_quoted(tmp_path, key, secret):
    with pytest.raises(UserError, match="_env") as raised:
        load(write_config(tmp_path, f'[[notify]]\ntype = "webhook"\n{key} = "{secret}"'))
    assert secret not in str(raised.value)


def test_a_receiver_wants_what_passes_all_its_filters(tmp_path):
    text = '[[notify]]\ntype = "slack"\nsites = "fit"\nkinds = ["silence", "emitter"]\nseverities = ["warning"]'
    (receiver,) = load(write_config(tmp_path, text)).receivers
    assert receiver.wants(alert("a/firing", kind="emitter"))
    for other in ({"site": "fi"}, {"kind": "slow_link"}, {"severity": "critical"}):
        assert not receiver.wants(alert("a/firing", **{"kind": "emitter"} | other))


def test_the_kinds_to_choose_from_are_those_that_the_code_names():
    folders = ("operators", "streams/core")
    source = "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.py"))
    named = set(re.findall(r'(?:Finding\(\s*kind=|\nKIND = )"(\w+)"', source))
    assert {"silence", "site_failure"} <= named <= set(ALERT_KINDS)
    assert [kind for kind in ALERT_KINDS if f'"{kind}"' not in source] == []


def test_the_manual_has_every_setting_and_kind_and_its_example_loads(tmp_path):
    manual = (ROOT / "docs/alerting.md").read_text()
    assert [name for name in Receiver.__struct_fields__ if f"`{name}`" not in manual] == []
    assert [kind for kind in ALERT_KINDS if f"`{kind}`" not in (ROOT / "docs/what-now.md").read_text()] == []
    example = re.search(r"```toml(.*?)```", manual, re.S)[1].replace('"core"', '"fit"')
    path = write_config(tmp_path, "")
    path.write_text(example + path.read_text())
    assert [one.label for one in load(path).receivers] == ["slack", "pagerduty"]


def test_the_page_url_reaches_every_receiver_that_has_none_of_its_own(tmp_path):
    path = write_config(
        tmp_path, '[[notify]]\ntype = "slack"\n[[notify]]\ntype = "webhook"\npage_url = "http://inside:8660/"'
    )
    path.write_text(f'page_url = "https://noc.example.com/"\n{path.read_text()}')
    assert [one.page_url for one in load(path).receivers] == ["https://noc.example.com/", "http://inside:8660/"]


@pytest.mark.parametrize("url", ["noc.example.com", "https://me:secret@noc.example.com/", "http://a/#b", "http://a/>"])
def test_a_page_url_that_cannot_be_linked_to_is_refused_and_not_repeated(url, tmp_path):
    path = write_config(tmp_path, "")
    path.write_text(f'page_url = "{url}"\n{path.read_text()}')
    with pytest.raises(UserError, match="page_url must be an address") as error:
        load(path)
    assert "secret" not in str(error.value)
