"""Loss and uncertainty on the page, from a latency site's own maps and alerts."""

import re

import numpy as np
from playwright.sync_api import expect

from streams.outputs.web import PageCache, serve
from tests.support.latency import across, network
from tests.support.web import at, both_ways, by_name, feed_alert, feed_map, site

EDGES = ["AB", "BC", "CD", "DA", "CE"]


def test_a_lossy_link_opens_on_loss_and_the_uncertain_pairs_are_listed(page):
    mesh, rtt = network(EDGES, [5, 6, 7, 30, 4])
    probed = np.ones((5, 5))
    probed[0, 4] = probed[4, 0] = 0
    cache = PageCache(by_name(site("mesh", "latency", links=both_ways(*EDGES))), "recording")
    for slot in range(20):
        mesh.play(rtt(), 1, probed, loss=across(rtt, "BC") * (slot >= 14))
        for name, table in (mesh.operator.maps() | mesh.operator.slow_maps()).items():
            feed_map(cache, "mesh", name, slot, table.rows, table.columns, table.values)
    [alert] = mesh.fired
    feed_alert(cache, "mesh", alert.subject, 16, kind=alert.kind, **alert.details)

    def panel(heading):
        return page.locator(".panel", has=page.get_by_role("heading", name=heading, exact=True))

    with serve(cache, ("127.0.0.1", 0)) as url:
        page.goto(f"{url}/#site=mesh&time={at(19)}")
        expect(panel("Lossiest links").locator("tbody tr").first).to_contain_text(re.compile(r"B>C\s*100%"))
        expect(panel("Lost probes").locator(".cbtitle")).to_have_text("%")
        expect(panel("Link B>C").locator(".legendtext")).to_contain_text(["Loss", "Warning"])
        assert {one.get_attribute("data-key") for one in page.locator('[data-lit="alarmed"]').all()} >= {"B>C", "C>B"}

        page.get_by_role("link", name="Uncertainty").click()
        listed = panel("Worth probing next").locator("tbody tr")
        expect(listed).to_have_text([re.compile(r"A>E.*±.*ms")])
        listed.get_by_role("link").click()
        expect(panel("A to E").locator(".legendtext")).to_contain_text(["90% interval, top"])
        page.goto("about:blank")
