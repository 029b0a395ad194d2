"""Files are recognised by their content, even by a single line of it."""

import re

import pytest

from streams.core.samples.columns import samples_of
from streams.errors import UserError
from streams.inputs.formats import Hints, choose
from tests.support.collectors import example, goflow2, pmacct, read, snmp
from tests.support.sites import config_in

REPLY = "[1767225600.10000] 192.0.2.102 : [0], 64 bytes, 8.25 ms (8.25 avg, 0% loss)"
SECOND_SITE = '[traffic.lab]\nslot = "1m"\nlinks = "links.csv"\ndevices = "lab.csv"\nprefixes = "prefixes.csv"\n'


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (goflow2(), "goflow2"),
        (f"level=INFO msg=starting\n{goflow2()}", "goflow2"),
        (pmacct(), "pmacct"),
        ('{"event_type": "purge_init", "writer_id": "k/1"}', "pmacct"),
        (snmp(0, ifInOctets=1), "telegraf"),
        ("cpu,host=a idle=9.5 1767225600000000000", "telegraf"),
        ('{"fields":{"idle":9},"name":"cpu","tags":{"kind":"vm"},"timestamp":1767225600}', "telegraf"),
        ('[{"prb_id":1,"timestamp":1}]', "atlas"),
        ('{"kind":"probe","site":"mesh","time":1,"source":"AMS","target":"FRA","rtt_ms":1,"prb_id":7}', "json"),
        ("3 targets\nkind,site,time,link,bps", "csv"),
        ("", "json"),
    ],
)
def test_the_format_is_recognised(config, head, name):
    assert choose(config, "f", head.encode(), Hints()).name == name


@pytest.mark.parametrize(
    "head", [REPLY, "[1767225600.1] mil : [0], timed out (NaN avg, 100% loss)", "", "x: Name or service not known"]
)
def test_whatever_fping_prints_first(config, head):
    assert choose(config, "-", head.encode(), Hints(source="AMS")).name == "fping"


@pytest.mark.parametrize(
    ("head", "hints", "message"),
    [
        (REPLY, {}, "f: fping does not say where it ran; name that node with --source"),
        (REPLY, {"source": "ROM"}, "the source 'ROM' is not a node of mesh"),
        (goflow2(), {"site": "mesh"}, "goflow2 feeds a traffic site, and mesh is a latency site"),
        ("hello", {}, "f: read as CSV, no header line"),
    ],
)
def test_doubt_is_an_error_that_names_the_remedy(config, head, hints, message):
    with pytest.raises(UserError, match=re.escape(message)):
        choose(config, "f", head.encode(), Hints(**hints))


def test_the_user_can_name_the_format(config):
    assert choose(config, "f", goflow2().encode(), Hints("pmacct")).name == "pmacct"
    assert choose(config, "f", goflow2().encode(), Hints("json")).name == "json"


def test_the_site_is_the_only_one_that_knows_the_exporter(tmp_path):
    lab = "node,address\nAMS,198.18.5.1\nFRA,192.0.2.2\n"
    config = example(tmp_path, lambda text: text + SECOND_SITE, lab=lab)
    assert samples_of(read(config, goflow2()))[0][0].site == "core"
    assert samples_of(read(config, goflow2(sampler_address="198.18.5.1")))[0][0].site == "lab"
    assert samples_of(read(config, "ping,host=probe-ams,url=probe-fra average_response_ms=1 1"))[0][0].site == "mesh"
    assert samples_of(read(config, goflow2("FRA"), site="lab"))[0][0].site == "lab"
    for line in goflow2("FRA"), goflow2(sampler_address="198.18.9.9"):
        with pytest.raises(UserError, match="could be for core or lab; choose with --site"):
            read(config, line)


def test_a_config_with_no_site_for_the_collector(tmp_path):
    with pytest.raises(UserError, match="goflow2 feeds a traffic site, and the config has none"):
        read(config_in(tmp_path, '[regression.fit]\nslot = "1s"\nfeatures = 2'), goflow2())
