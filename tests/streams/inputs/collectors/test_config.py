"""Mistakes in the tables and the inputs are found when the config loads."""

import re

import pytest

from streams.core.samples.columns import samples_of
from streams.core.samples.lines import Lines, Partition
from streams.errors import UserError
from streams.inputs.collectors import format_of
from tests.support.collectors import example, goflow2, notes, pmacct, reasons, snmp

LINKS = "source,target,source_interface,target_interface\n"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"routers": "node,address\nams,192.0.2.1"}, "'ams', which is not a node of this site; did you mean 'AMS'?"),
        ({"routers": "node,address\nAMS,2001:db8::1\nFRA,2001:DB8:0::1"}, "listed twice, for AMS and for FRA"),
        ({"routers": "node,address,sampling\nAMS,r1,10\nAMS,R1,20"}, "with different sampling rates"),
        ({"routers": "node,address\nAMS,192.0.2.256"}, "'192.0.2.256' is not one IP address or host name"),
        ({"routers": "node,address\nAMS,192.0.2.1/32"}, "is not one IP address"),
        ({"routers": "node,address\nAMS,192.0.2.1/24"}, "without a length"),
        ({"routers": "node,address,sampling\nAMS,r1,0.001"}, "for one packet in 1000 write 1000"),
        ({"routers": "node,address,sampling\nAMS,r1,1.024"}, "has the sampling rate 1.024"),
        ({"hosts": "node,address\nROM,r1"}, "latency.mesh: devices: r1 is given to 'ROM'"),
        ({"prefixes": "prefix,node\n10.0.0.0/33,AMS"}, "traffic.core: prefixes: '10.0.0.0/33' is not a prefix"),
        ({"prefixes": "prefix,node\n10.1.2.3/16,AMS"}, "did you mean 10.1.0.0/16?"),
        ({"prefixes": "prefix,node\n10.0.0.0/8,ROM"}, "10.0.0.0/8 is given to 'ROM'"),
        ({"prefixes": "prefix,node\n10.0.0.0/8,AMS\n10.0.0.0/255.0.0.0,FRA"}, "listed twice, for AMS and for FRA"),
        (
            {"links": LINKS + "FRA,AMS,a|1,\nFRA,MIL,b|1,"},
            "1 of FRA is the source_interface of both FRA>AMS and FRA>MIL",
        ),
        ({"links": LINKS + "AMS,FRA,,Eth0\nMIL,FRA,,eth0"}, "eth0 of FRA is the target_interface of both"),
    ],
)
def test_a_wrong_table(tmp_path, tables, message):
    with pytest.raises(UserError, match=re.escape(message)):
        example(tmp_path, **tables)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ('topic="t"\nformat="goflow"\nsite="core"', "did you mean 'goflow2'?"),
        ('topic="t"\nformat="pmacct"\nsite="mesh"', "input 5: pmacct feeds a traffic site, and mesh is a latency site"),
        ('topic="t"\nformat="fping"\nsite="mesh"', "fping does not say where it ran"),
        ('topic="t"\nformat="fping"\nsite="mesh"\nsource="ROM"', "the source 'ROM' is not a node of mesh"),
        ('topic="t"\nformat="atlas"\nsite="mesh"\nsource="AMS"', "atlas takes no source"),
        ('topic="flow-messages"\nformat="atlas"\nsite="mesh"', "another input reads flow-messages as goflow2"),
        ('topic="flow-messages"\nformat="goflow2"\nsite="core"', "another input reads flow-messages for core too"),
        ('topic="tomostream.maps"\nformat="atlas"\nsite="mesh"', "tomostream.maps is one of tomostream's own topics"),
        ('topic="my flows"\nformat="atlas"\nsite="mesh"', "'my flows' is not a Kafka topic"),
    ],
)
def test_a_wrong_input(tmp_path, section, message):
    with pytest.raises(UserError, match=re.escape(message)):
        example(tmp_path, lambda text: f"{text}\n[[input]]\n{section}\n")


def test_each_input_of_the_example_reads_its_collector(config):
    lines = (
        goflow2(),
        pmacct(),
        snmp(0, ifHCOutOctets=1),
        "ping,host=probe-ams,url=192.0.2.102 average_response_ms=1 1",
    )
    for one, line in zip(config.inputs, lines, strict=True):
        reading = format_of(config, one).read(Lines.numbered(Partition(one.topic, 0), f"{line}\n".encode()))
        assert ([sample.site for sample in samples_of(reading)[0]], reading.faults) == ([one.site], [])


def test_sites_that_share_a_topic_ignore_each_others_routers(tmp_path):
    lab = '[traffic.lab]\nslot = "1m"\nlinks = "links.csv"\ndevices = "lab.csv"\nprefixes = "prefixes.csv"\n'
    lab += '[[input]]\ntopic = "flow-messages"\nformat = "goflow2"\nsite = "lab"\n'
    config = example(tmp_path, lambda text: text + lab, lab="node,address\nAMS,198.18.5.1\n")
    records = [goflow2(sampler_address=address) for address in ("192.0.2.1", "198.18.5.1", "198.18.9.9")]
    lines = Lines.numbered(Partition("flow-messages", 0), "\n".join([*records, "{"]).encode())
    core, lab = (format_of(config, one).read(lines) for one in config.inputs if one.topic == "flow-messages")
    assert (samples_of(core)[1], samples_of(lab)[1]) == ([0], [1])
    assert notes(core) == notes(lab) == {("other_site", ""): 1}
    assert reasons(core) == reasons(lab) == ["unknown_device", "bad_json"]
    assert core.faults[1] == lab.faults[1]
