"""A replay to ask questions about."""

from streams.cli import main
from tests.support.sites import EPOCH, config_in, jsonl


def replayed(folder):
    """Five hours of a triangle with a spur, in which every flow has 100 Mbit/s. The output is in `folder / "out"`."""
    rows = "".join(f"{a},{b},10,3.5e8\n{b},{a},10,3.5e8\n" for a, b in ("AB", "BC", "CA", "CD"))
    site = '[traffic.core]\nslot = "5m"\nlinks = "links.csv"\n'
    settings = config_in(folder, site, links="source,target,weight,capacity_bps\n" + rows).site("core").settings
    samples = [
        one | {"site": "core", "time": EPOCH + 300 * slot + 1}
        for slot in range(60)
        for one in (
            *({"kind": "flow", "source": flow[0], "target": flow[2], "bytes": 3.75e9} for flow in settings.flows),
            *(
                {"kind": "load", "link": link, "bps": 1e8 * flows}
                for link, flows in zip(settings.link_names, settings.shares.sum(axis=1).tolist(), strict=True)
            ),
        )
    ]
    (folder / "samples.jsonl").write_bytes(jsonl(samples))
    assert not main(
        ["replay", *(str(folder / name) for name in ("sites.toml", "samples.jsonl")), f"--out={folder}/out"]
    )
    return folder
