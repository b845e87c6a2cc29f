"""The console with narrow tokens, and its view of the records that the store keeps."""

from __future__ import annotations

import contextlib
import csv
import re
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import expect

from .console import find, view
from .site import Site
from .tab import Tab

SECTIONS = """
[records]
keep_days = 400
[[admin.tokens]]
name = "=<b>support</b>"
token = "support"
scopes = ["people"]
[[admin.tokens]]
name = "form"
token = "form"
scopes = ["record"]
"""


@contextlib.contextmanager
def with_tokens_and_records(site: Site) -> Iterator[None]:
    original = site.config.read_text()
    site.config.write_text(original + SECTIONS)
    try:
        site.call("POST", "/reload")
        yield
    finally:
        site.config.write_text(original)
        site.call("POST", "/reload")


def exported(tab: Tab) -> list[dict[str, str]]:
    with tab.page.expect_download() as download:
        tab.button("Export as CSV").click()
    return list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))


def a_narrow_token_is_offered_only_what_it_may_do(tab: Tab, site: Site) -> None:
    page = tab.page
    statuses: list[int] = []
    page.on("response", lambda response: statuses.append(response.status))
    site.grant(12, "support")
    with with_tokens_and_records(site):
        page.goto(f"{site.admin}/console#token=support")
        expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(["Purposes", "People"])
        expect(page.get_by_role("banner")).to_contain_text("=<b>support</b>")
        expect(page.get_by_role("button")).to_have_text(["Sign out"])
        page.get_by_role("link", name="People").click()
        find(tab, "customer", "12")
        tab.shows("Opted in")
        expect(page.get_by_role("button")).to_have_text(["Sign out", "Find", "Download"])
        page.goto(f"{site.admin}/console#token=form")
        tab.shows("The console has no view for the scopes of form")
        expect(page.get_by_role("link")).to_have_count(0)
        tab.inspect("no-view")
    assert 403 not in statuses


def who_read_a_table_last_month(tab: Tab, site: Site) -> None:
    page = tab.page
    rows = page.locator("section", has_text="Of all proxies").locator("tbody tr")
    with with_tokens_and_records(site):
        site.direct.run(
            """INSERT INTO pgconsent.records
               SELECT date_trunc('month', now(), 'UTC') - n * interval '1 hour', n, 1, 'statement', '<i>ann</i>',
                      'proxy', NULL, 'analyst', '{research}', '{public.staff}', '{}', 'ok', 2
               FROM generate_series(1, 250) n"""
        )
        site.query("support", "SELECT count(*) FROM visits")
        page.goto(f"{site.admin}/console#token=support")
        page.get_by_role("link", name="People").click()
        find(tab, "customer", "13")
        tab.shows("customer 13")
        deadline = time.monotonic() + 60
        while not site.call("GET", "/records?subject=customer&key=13&act=look")["records"]:
            assert time.monotonic() < deadline, "the look was never stored"
            time.sleep(0.2)

        view(tab, site, "Access")
        expect(rows.filter(has_text="public.visits")).to_contain_text(re.compile("analyst.*support"))
        page.get_by_label("Table").fill("public.staff")
        tab.button("Last month").click()
        expect(rows).to_have_text([re.compile("public.staff<i>ann</i>as analystresearch500")])
        tab.inspect("records")
        assert [(row["who"], row["statements"]) for row in exported(tab)] == [("<i>ann</i>", "500")]

        page.get_by_label("Question").select_option("all")
        tab.button("Find").click()
        expect(rows).to_have_count(200)
        tab.button("Show older").click()
        expect(rows).to_have_count(250)

        page.get_by_label("Question").select_option("admin")
        page.get_by_label("To", exact=True).fill("")
        page.get_by_label("About the key").fill("13")
        tab.button("Find").click()
        expect(rows.filter(has_text="look").first).to_contain_text("=<b>support</b>")
        assert {row["who"] for row in exported(tab) if row["act"] == "look"} == {"'=<b>support</b>"}
        page.get_by_label("Latest").select_option("acts")
        expect(page.locator("section", has_text="Recent access").get_by_role("table")).to_contain_text("reload")
        tab.inspect("acts")


CHECKS = [a_narrow_token_is_offered_only_what_it_may_do, who_read_a_table_last_month]
