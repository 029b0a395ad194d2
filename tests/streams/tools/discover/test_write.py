import pytest

from streams.inputs.config import load_config
from streams.tools.discover.draft import Draft, FoundLink
from streams.tools.discover.write import CONFIG, render, write


@pytest.mark.parametrize(("routers", "slot", "chosen"), [(6, 15, (None, 1)), (100, 60, (20, 1)), (100, 15, (20, 4))])
def test_only_a_large_site_is_told_to_write_less(tmp_path, routers, slot, chosen):
    draft = Draft()
    draft.add("traffic.core", slot, None, links=("links.csv", [FoundLink(source="A", target="B")]))
    draft.spare_disk("traffic.core", slot, routers)
    for _ in range(2):
        write(tmp_path, render(draft, tmp_path))
    settings = load_config(tmp_path / CONFIG).sites["core"].settings
    assert (settings.top_flows, settings.emit_every) == chosen
