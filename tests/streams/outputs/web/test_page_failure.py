"""The page's view of a failure, in Chromium, on a real replay."""

from playwright.sync_api import expect

from tests.support.planning import replayed
from tests.support.web import serving


def test_picking_a_circuit_or_a_router_shows_the_network_without_it(page, tmp_path):
    with serving("view", replayed(tmp_path) / "out") as url:
        page.goto(f"{url}/#site=core")
        page.get_by_role("link", name="If it fails").click()
        expect(page.get_by_text("Pick a link or a router to see the network without it")).to_be_visible()
        page.locator('tr[data-key="B>C"] a').click()
        expect(page.get_by_role("heading", name="Without the circuit B>C")).to_be_visible()
        expect(page.get_by_text("C>A, A>C would be full")).to_be_visible()
        expect(page.locator('tr[data-key="A>C"]')).to_contain_text("114%")
        expect(page.locator(".link.dead")).to_have_count(2)
        page.locator('.node[data-key="C"] circle').last.click()
        expect(page.get_by_role("heading", name="Without C")).to_be_visible()
        expect(page.get_by_text("would have no path")).to_be_visible()
        expect(page.locator(".link.dead")).to_have_count(6)
        page.goto("about:blank")
