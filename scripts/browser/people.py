"""A person on both pages, where bases, masks, conditions and data receipts meet."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator

from playwright.sync_api import expect
from rig import Demo

from .console import find, view
from .preferences import switch
from .site import Site, serve
from .tab import Tab

POLICY = """
processors = [{ name = "analyst", password = "demo", purposes = ["offers", "studies", "tax"] }]
subjects = [{ name = "customer", table = "customers", key = "id" }]
tables = [{ name = "visits", subject = "customer", key = "who" }]
purposes = [
  { name = "offers", privacy = "none", basis = "opt-out" },
  { name = "studies", privacy = "none" },
  { name = "studies.sleep", privacy = "none" },
  { name = "tax", privacy = "none", basis = "required", reason = "The law says so." },
]
[[columns]]
table = "customers"
name = "born"
description = "Your birthday"
level = "low"
mask = "year"
mask_by_purpose = { tax = "month" }
[[columns]]
table = "customers"
name = "card"
description = "Your card's number"
consent = true
mask = { last = 4 }
[[columns]]
table = "visits"
name = "pulse"
mask = { band = 10 }
[[row_masks]]
table = "visits"
columns = ["pulse"]
store = "conditions"
[[row_masks.conditions]]
name = "by_day"
description = "Share my pulse by day."
shows = ["pulse"]
daily = { column = "at", from = "09:00", until = "17:00" }
"""
#: More digits than a JavaScript number holds.
POINTS = 2**63 - 1


@contextlib.contextmanager
def site_with_masks(binary: str, demo: Demo) -> Iterator[Site]:
    direct = demo.new_database("people")
    direct.run(
        f"""CREATE TABLE customers AS SELECT generate_series(1, 9) AS id, date '1990-06-15' AS born,
                text '1111 2222' AS card, {POINTS} AS points;
            CREATE TABLE visits AS SELECT id AS who, timestamp '2026-03-01 10:00' AS at, 67 AS pulse FROM customers"""
    )
    with serve(binary, direct, POLICY, "Leaf & Kettle") as site:
        yield site


def answer(site: Site, key: int, purpose: str, granted: bool, **more: str) -> None:
    site.call("POST", "/consents", {"subject": "customer", "key": key, "purpose": purpose, "granted": granted, **more})


def stands(tab: Tab, purpose: str, standing: str) -> None:
    """Looks at the purpose's own row, which precedes those of its columns."""
    rows = tab.page.get_by_role("row").filter(has=tab.page.get_by_role("cell", name=purpose, exact=True))
    expect(rows.first.get_by_role("cell").nth(1)).to_have_text(standing, use_inner_text=True)


def each_kind_of_no_has_its_name(tab: Tab, site: Site) -> None:
    answer(site, 1, "studies", True, at="2020-01-01T00:00:00Z", expires_at="2021-01-01T00:00:00Z")
    answer(site, 2, "studies", False)
    answer(site, 4, "studies", True, at="2020-01-01T00:00:00Z")
    answer(site, 4, "studies.sleep", False)
    answer(site, 4, "offers", False)
    view(tab, site, "People")
    for key, studies, offers in [
        (1, "Expired the grant ran out", "Has not objected"),
        (2, "Refused", "Has not objected"),
        (3, "No answer", "Has not objected"),
        (4, "Withdrew by a no to studies.sleep", "Objected"),
    ]:
        find(tab, "customer", str(key))
        tab.shows(f"customer {key}")
        stands(tab, "studies", studies)
        stands(tab, "offers", offers)
        stands(tab, "tax", "Required The law says so.")
    history = tab.page.locator("section", has_text="History").locator(".badge")
    expect(history).to_have_text(["Objected", "Withdrew", "Opted in"])
    tab.inspect("standings")


def a_hidden_cell_shows_what_the_page_says(tab: Tab, site: Site) -> None:
    cells = "SELECT born::text, card, pulse FROM customers JOIN visits ON who = id WHERE id = 5"
    answer(site, 5, "studies", True)
    tab.page.goto(site.link("customer", 5))
    for text in ["its last 4 characters", "its year, or its year and month", "rounded down to a multiple of 10"]:
        tab.shows(text)
    tab.page.get_by_label("Level of Your birthday").select_option(label="High")
    tab.says("is at the level High")
    assert site.query("studies", cells) == [("1990-01-01", "2222", 60)]
    assert site.query("tax", cells) == [("1990-06-01", "2222", 60)]
    site.call("POST", "/data-receipts", {"subject": "customer", "key": 5, "purpose": "studies", "processor": "analyst"})
    switch(tab, "By day").click()
    tab.shows("holds a copy of it")
    tab.inspect("choices-masks")

    original = site.config.read_text()
    site.config.write_text(original.replace('"17:00"', '"18:00"'))
    site.call("POST", "/reload")
    tab.page.reload()
    tab.shows("This case has changed since you turned it on")
    view(tab, site, "People")
    find(tab, "customer", "5")
    for text in ["Lapsed", "its last 4 characters", "with the data that was given to analyst"]:
        tab.shows(text)
    tab.inspect("people-masks")


def exporting_and_erasing(tab: Tab, site: Site) -> None:
    page, dialog = tab.page, tab.page.get_by_role("dialog")
    answer(site, 6, "studies", True)
    view(tab, site, "People")
    find(tab, "customer", "6")
    with page.expect_download() as download:
        tab.button("Export").click()
    exported = json.loads(download.value.path().read_text())
    assert download.value.suggested_filename == "export-customer-6.json"
    assert exported["tables"]["public.customers"] == [
        {"id": 6, "born": "1990-06-15", "card": "1111 2222", "points": POINTS}
    ]

    tab.button("Erase…").click()
    expect(dialog).to_contain_text(re.compile(r"1 answer.*your own tables.*still shown for tax.*objected to offers"))
    tab.inspect("erase")
    page.keyboard.press("Enter")
    expect(dialog).to_have_count(0)
    assert site.shows(6, "studies")
    tab.button("Erase…").click()
    tab.button("Erase").click()
    tab.says("Erased, with 1 answer")
    stands(tab, "studies", "No answer")
    stands(tab, "offers", "Erased which counts as an objection")
    assert [site.shows(6, purpose) for purpose in ["studies", "offers", "tax"]] == [False, False, True]


CHECKS = [each_kind_of_no_has_its_name, a_hidden_cell_shows_what_the_page_says, exporting_and_erasing]
