"""Both pages, with markup in every text that comes from outside them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from urllib.parse import urlencode

from playwright.sync_api import Error, expect
from rig import Demo

from .console import find, view
from .site import Site, serve, toml
from .tab import Tab


def odd(place: str) -> str:
    """Short enough for an identifier. Only markup that took effect would make a `marquee`."""
    return f"""{place}'"></td><marquee><img src=x onerror=alert(1)>&amp;"""


def identifier(place: str) -> str:
    return '"' + odd(place).replace('"', '""') + '"'


KEY = odd("Key") + "\u202e" + "W" * 300
TABLE, COLUMN = f"public.{identifier('Table')}", identifier("Column")
POLICY = f"""
[[processors]]
name = {toml(odd("Processor"))}
password = "demo"
purposes = ["constructor"]
[[purposes]]
name = "constructor"
description = {toml(odd("About"))}
privacy = "none"
[[levels]]
name = {toml(odd("Level"))}
description = {toml(odd("Meaning"))}
[[subjects]]
name = {toml(odd("Kind"))}
table = {toml(TABLE)}
key = "id"
[[columns]]
table = {toml(TABLE)}
name = {toml(COLUMN)}
consent = true
level = "1"
[[constraints]]
name = {toml(odd("Rule"))}
description = {toml(odd("Promise"))}
subject = {toml(odd("Kind"))}
never = {toml(f"SELECT {COLUMN} FROM {TABLE} WHERE id = :subject")}
"""


@contextlib.contextmanager
def odd_site(binary: str, demo: Demo) -> Iterator[Site]:
    direct = demo.new_database("odd")
    direct.run(
        f"CREATE TABLE {TABLE} (id text PRIMARY KEY, {COLUMN} text); INSERT INTO {TABLE} VALUES ($k${KEY}$k$, 'x')"
    )
    with serve(binary, direct, POLICY, odd("Holder")) as site:
        event = {"subject": odd("Kind"), "key": KEY, "purpose": "constructor", "granted": True}
        terms = {"processors": [odd("Processor")]}
        site.call("POST", "/consents", {**event, "terms": terms, "source": odd("Source"), "notice": odd("Notice")})
        [held] = site.call("GET", "/receipts?" + urlencode({"subject": odd("Kind"), "key": KEY}))["receipts"]
        site.status(held["id"], odd("Checker"))
        yield site


def stays_text(tab: Tab, name: str, *texts: str) -> None:
    for text in texts:
        tab.shows(text)
    expect(tab.page.locator("marquee, [onerror]")).to_have_count(0)
    tab.inspect(f"odd-{name}")


def names_stay_text_in_the_console(tab: Tab, site: Site) -> None:
    site.query("constructor", f"SELECT count(*) FROM {TABLE}", odd("Processor"))
    site.wait_for_log("pushdown")
    view(tab, site, "Purposes")
    stays_text(tab, "purposes", odd("Kind"), identifier("Table"), COLUMN, "Count again")
    view(tab, site, "People")
    find(tab, odd("Kind"), KEY)
    stays_text(tab, "people", KEY, odd("Source"), odd("Notice"), odd("Level"), odd("Rule"), odd("Checker"))
    view(tab, site, "Query")
    for sql, echo in [(f"SELECT $x${odd('Literal')}$x$", odd("Literal")), (f"TABLE {identifier('None')}", "<marquee>")]:
        tab.page.get_by_label("SQL").fill(sql)
        tab.button("Explain").click()
        expect(tab.page.locator("[aria-live]")).to_contain_text(echo)
    stays_text(tab, "query", odd("Processor"))
    view(tab, site, "Access")
    stays_text(tab, "access", odd("Processor"), odd("Table"))


def names_stay_text_on_the_preference_page(tab: Tab, site: Site) -> None:
    tab.page.goto(site.link(odd("Kind"), KEY))
    tab.page.get_by_role("switch", name=f"Constructor, including: {odd('Column')}").click()
    tab.says(f"Saved. Constructor, including: {odd('Column')}")
    assert site.query("constructor", f"SELECT {COLUMN} FROM {TABLE}", odd("Processor")) == [("x",)]
    stays_text(
        tab,
        "choices",
        KEY,
        *map(odd, ["Holder", "Kind", "About", "Level", "Meaning", "Rule", "Promise", "Processor", "Checker"]),
    )
    expect(tab.page.get_by_role("main")).not_to_contain_text("Source")


def the_browser_refuses_markup_from_strings(tab: Tab, site: Site) -> None:
    for url in [f"{site.admin}/console", f"{site.public}/choices"]:
        tab.page.goto(url)
        with contextlib.suppress(Error):
            tab.page.evaluate("document.body.innerHTML = '<marquee></marquee>'")
        expect(tab.page.locator("marquee")).to_have_count(0)
    assert tab.faults and all("TrustedHTML" in fault for fault in tab.faults)
    tab.faults.clear()


CHECKS = [
    names_stay_text_in_the_console,
    names_stay_text_on_the_preference_page,
    the_browser_refuses_markup_from_strings,
]
