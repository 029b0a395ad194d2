"""Telegraf's polls mean the same as columns as they do line by line."""

import json
import random
import re

import pytest

from streams.core.samples.columns import render
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route_reading
from streams.inputs.collectors.polls import line_patterns
from streams.inputs.collectors.polls.telegraf import Telegraf

METRIC = {"name": "if", "tags": {"source": "2001:db8::1"}, "timestamp": "@"}
SHAPES = [
    "interface,source=192.0.2.1,ifName=xe-0/0/1,index=511 ifHCInOctets=#i,ifHCOutOctets=#u,ifOutOctets=#i,errors=#i @",
    'x,source=fra,site=a\\ b=1 ifIndex=522i,ifAlias="to MIL =# 7",ifHCOutOctets=#i,sysUpTime=#i,load=0.# @\r',
    "x,source=fra ifIndex=520i,ifHCOutOctets=#i,uptime=# @",
    "prometheus,instance=mil,ifName=xe-0/0/1 ifHCInOctets=# @",
    "snmp,source=192.0.2.1 sysUpTime=#i @",
    "snmp,source=192.0.2.2 sysUpTime=#.5 @",
    "interface,source=192.0.2.1,ifName=lo0 ifHCInOctets=#i @",
    "interface,source=192.0.2.1,ifName=lo0 ifHCOutOctets=#i @",
    "interface,source=192.0.2.9,ifName=lo0 ifHCInOctets=#i @",
    'x,source=ams ifName="a=#",ifHCInOctets=#i @',
    "cpu,host=a idle=#.25 @",
    "ping,host=probe-ams,url=probe-fra average_response_ms=7,packets_transmitted=2i @",
    "",
    *(
        json.dumps(record, separators=separators).replace('"#"', "#").replace('"@"', "@")
        for separators in ((",", ":"), (", ", ": "))
        for one in [METRIC | {"fields": {"ifIndex": 511, "ifHCOutOctets": "#", "uptime": "#"}}]
        for record in (one, {"metrics": [one, one]})
    ),
]
ODD = ["0", "007", "1.5", "1.", ".5", "1.2.3", "-1", "1e3", "9" * 19, str(2**64 - 1), str(2**64), str(2**53 + 1), ""]


def block(rng, odd):
    def number(found):
        usual = (
            rng.randrange(10 ** rng.choice([1, 7, 9])) if found[0] == "#" else 1767225600 * 10**9 + rng.getrandbits(40)
        )
        return rng.choice(ODD) if rng.random() < odd else str(usual)

    text = "\n".join(re.sub("[#@]", number, rng.choice(SHAPES)) for _ in range(300))
    return Lines.numbered(Partition("test"), text.encode())


def outcome(config, lines, reading):
    routed = route_reading(config, lines, reading)
    samples = [
        (batch.kind, int(batch["position"][row]), render(some.site, batch, row))
        for some in routed.site_batches
        for batch in some.batches
        for row in range(len(batch))
    ]
    return sorted(samples, key=lambda sample: sample[0]), routed.rejects, routed.notes, reading.gaps


@pytest.mark.parametrize(("seed", "most"), [(0, 10_000), (1, 10_000), (2, 5)])
def test_columns_equal_the_lines_read_one_by_one(config, monkeypatch, seed, most):
    monkeypatch.setattr(line_patterns, "MAX_PATTERNS", most)
    rng, format = random.Random(seed), Telegraf(list(config.sites.values()), None)
    for odd in (0, 0.15, 0.15):
        reading = format.read(lines := block(rng, odd))
        assert sum(map(len, reading.batches)) > 100
        assert outcome(config, lines, reading) == outcome(config, lines, format.read_one_by_one(lines))


@pytest.mark.parametrize("line", [b"", b"7", b"=1", b"a b=\x01 1", b"\xff 1", b'{"1'])
def test_a_block_without_a_poll(config, line):
    format, lines = Telegraf([config.sites["core"]], None), Lines.numbered(Partition(""), b"\n".join([line] * 30))
    assert outcome(config, lines, format.read(lines)) == outcome(config, lines, format.read_one_by_one(lines))
