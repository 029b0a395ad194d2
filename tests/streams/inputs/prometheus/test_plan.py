import json
import random
import re

import pytest

from streams.inputs.prometheus.plan import plan
from streams.inputs.prometheus.series import parse_matchers


def matches(where, labels):
    matchers = re.findall(r'(\w+)([=!])~("(?:[^"\\]|\\.)*")', where)
    return all(bool(re.fullmatch(json.loads(p), labels.get(label, ""))) == (sign == "=") for label, sign, p in matchers)


@pytest.mark.parametrize("seed", range(3))
def test_each_wanted_or_new_series_is_fetched_once_and_few_others(seed):
    rng, wanted, unwanted = random.Random(seed), [], []
    for router in range(20):
        for port in range(30):
            labels = (
                {"instance": f"10.0.0.{router}:161", "ifName": f"xe-0/0/{port}.0"} if router else {"ifIndex": str(port)}
            )
            (wanted if router < 15 and rng.random() < 0.15 else unwanted).append(labels)
    wheres = plan(wanted, unwanted)
    new = [{"instance": "10.0.0.99:161", "ifName": "xe-0/0/1.0"}, wanted[-1] | {"ifName": "et-1"}]
    assert {sum(matches(where, labels) for where in wheres) for labels in wanted + new} == {1}
    assert sum(matches(where, labels) for where in wheres for labels in unwanted) < len(unwanted) / 3


def test_a_selector_is_only_matchers():
    assert parse_matchers(" {job=\"a}\", dc =~ 'x|y',} ") == "job=\"a}\", dc =~ 'x|y'"
    for text in ("job=snmp", 'up{job="a"}', '{a="b"} or {c="d"}'):
        with pytest.raises(ValueError, match="not a list of label matchers"):
            parse_matchers(text)
