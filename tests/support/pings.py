"""A latency site that is fed by fping's output, with a topic for each sender."""

from itertools import groupby

from tests.support.pipeline import HOUR, QUICK
from tests.support.sites import EPOCH

KEPT = QUICK + 'retention = "forever"\n'


def pings_config(prefix, *senders, emit_every=1):
    """The site `mesh`, and an input `<prefix>-<sender>` for each sender."""
    site = f'[latency.mesh]\nslot = "1h"\nnodes = "nodes.csv"\nemit_every = {emit_every}\n'
    section = '[[input]]\ntopic = "{0}-{1}"\nformat = "fping"\nsite = "mesh"\nsource = "{1}"\n'
    return site + "".join(section.format(prefix, sender) for sender in senders)


def pings(target, hours, each=1, padding=0):
    """Pairs of a time and a line: `each` replies an hour."""
    times = (EPOCH + hour * HOUR + 600 + number for hour in hours for number in range(each))
    line = "[{}.0] {} : [1], 64 bytes, 7.00 ms (7.00 avg, 0% loss)" + " " * padding
    return [(time, line.format(time, target).encode()) for time in times]


def write_pings(pipeline, topic, lines, partition=0):
    """Each hour's lines as one record, with their time as its Kafka timestamp. That is old: the config needs `KEPT`."""
    sent = []
    for _, hour in groupby(lines, lambda line: line[0] // HOUR):
        times, values = zip(*hour, strict=True)
        sent.append(
            pipeline.producer.send(topic, b"\n".join(values), partition=partition, timestamp_ms=1000 * times[-1])
        )
    pipeline.producer.flush()
    assert all(delivery.succeeded() for delivery in sent)


def rtts(pipeline):
    """The site's latency maps, by hour."""
    maps = (one for one in pipeline.outputs(["maps"]).values() if (one["site"], one["map"]) == ("mesh", "latency"))
    return {(one["time"] - EPOCH) // HOUR: one["values"] for one in maps}
