"""Both pages, where purposes rest on other bases than consent."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from playwright.sync_api import expect
from rig import Demo

from .preferences import switch
from .site import Site, serve
from .tab import Tab

POLICY = """
processors = [{ name = "analyst", password = "demo", purposes = ["offers", "sharing", "tax"] }]
subjects = [{ name = "customer", table = "customers", key = "id" }]
purposes = [
  { name = "offers", privacy = "none", basis = "opt-out" },
  { name = "sharing", privacy = "none", basis = "opt-out", global_privacy_control = true },
  { name = "tax", privacy = "none", basis = "required", reason = "The law says so." },
]
"""


@contextlib.contextmanager
def site_with_bases(binary: str, demo: Demo) -> Iterator[Site]:
    direct = demo.new_database("bases")
    direct.run("CREATE TABLE customers AS SELECT generate_series(1, 9) AS id")
    with serve(binary, direct, POLICY, "Leaf & Kettle") as site:
        yield site


def each_basis_and_the_browsers_signal(tab: Tab, site: Site) -> None:
    tab.page.set_extra_http_headers({"Sec-GPC": "1"})
    tab.page.goto(site.link("customer", 1))
    for text in ["on unless you object", "cannot be turned off. The law says so.", "Your browser sends", "Contact: "]:
        tab.shows(text)
    expect(tab.page.get_by_role("switch")).to_have_count(1)
    expect(switch(tab, "Offers")).to_be_checked()
    expect(tab.page.get_by_role("link", name="privacy notice")).to_have_attribute("href", "https://example.com/privacy")
    assert site.shows(1, "offers")
    assert not site.shows(1, "sharing")
    tab.inspect("bases")
    tab.button("Turn all optional uses off").click()
    tab.says("except the required ones")
    assert site.shows(1, "tax")
    assert not site.shows(1, "offers")


def the_console_names_each_basis(tab: Tab, site: Site) -> None:
    tab.page.goto(site.console)
    for text in ["basis: opt-out", "basis: required", "Allowed", "an absence proves that a person objected"]:
        tab.shows(text)
    expect(tab.page.get_by_label("Purpose").locator("option")).to_have_text(["offers", "sharing"])
    tab.inspect("purposes-bases")
    tab.page.get_by_role("link", name="People").click()
    tab.page.get_by_label("Key").fill("2")
    tab.button("Find").click()
    tab.button("Object to sharing").click()
    tab.button("Object").click()
    tab.says("Recorded an objection")
    assert not site.shows(2, "sharing")
    tab.shows("Has not objected")
    tab.button("Withdraw everything").click()
    tab.page.get_by_role("dialog").get_by_role("button", name="Withdraw").click()
    tab.says("Withdrew everything that is not required")
    assert site.shows(2, "tax")
    assert not site.shows(2, "offers")


CHECKS = [each_basis_and_the_browsers_signal, the_console_names_each_basis]
