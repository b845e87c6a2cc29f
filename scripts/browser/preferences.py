"""The preference page, as a data subject uses it."""

from __future__ import annotations

import json

from playwright.sync_api import Locator, Route, expect

from .site import Site
from .tab import PHONE, Tab


def switch(tab: Tab, name: str) -> Locator:
    return tab.page.get_by_role("switch", name=name, exact=True)


def one_key_grants_and_the_same_key_withdraws(tab: Tab, site: Site) -> None:
    site.grant(21, "marketing")
    tab.page.goto(site.link("customer", 21))
    tab.tab_to(switch(tab, "Support"))
    for is_on in [True, False]:
        tab.page.keyboard.press("Space")
        tab.says(f"Saved. Support is {'on' if is_on else 'off'}.")
        expect(switch(tab, "Support")).to_be_focused()
        expect(switch(tab, "Support")).to_be_checked(checked=is_on)
        assert site.shows(21, "support") == is_on
    tab.tab_to(tab.page.get_by_text("Show 3 changes"))
    tab.page.keyboard.press("Enter")
    expect(tab.page.locator("#history tbody tr").first).to_contain_text("SupportTurned off")
    tab.inspect("choices")


def a_purpose_and_its_parts_on_a_phone(tab: Tab, site: Site) -> None:
    site.grant(22, "support", "marketing")
    tab.page.set_viewport_size(PHONE)
    tab.page.goto(site.link("customer", 22))
    tab.page.get_by_text("The printed catalogue").click()
    tab.shows("Parts of this are on")
    expect(switch(tab, "Marketing")).not_to_be_checked()
    expect(switch(tab, "Marketing: email")).to_be_checked()
    switch(tab, "Marketing").click()
    expect(switch(tab, "Marketing: post")).to_be_checked()
    for target in tab.page.locator("label.row, button, select, summary").filter(visible=True).all():
        box = target.bounding_box()
        assert box and min(box["width"], box["height"]) >= 44, f"{target} is too small for a finger"
    tab.button("Turn all uses off").click()
    tab.says("All uses are off")
    assert not any(site.call("GET", "/consents?subject=customer&key=22")["state"].values())


def quick_presses_end_as_the_last_one(tab: Tab, site: Site) -> None:
    site.grant(23, "support")
    tab.page.goto(site.link("customer", 23))
    tab.tab_to(switch(tab, "Support"))
    for _ in range(5):
        tab.page.keyboard.press("Space", delay=60)
    tab.shows("Show 6 changes")
    expect(switch(tab, "Support")).not_to_be_checked()
    assert not site.shows(23, "support")


def raising_a_level_hides_the_cell(tab: Tab, site: Site) -> None:
    site.grant(24, "support")
    email = "SELECT email IS NOT NULL FROM customers WHERE id = 24"
    assert site.query("support", email) == [(True,)]
    tab.page.goto(site.link("customer", 24))
    tab.shows("City (customers)This level is fixed.")
    expect(tab.page.get_by_role("combobox")).to_have_count(1)
    tab.tab_to(tab.page.get_by_label("Level of Your email address"))
    tab.page.keyboard.press("ArrowDown")
    tab.says("is at the level High")
    assert site.query("support", email) == [(False,)]


def a_protection_and_a_limited_grant(tab: Tab, site: Site) -> None:
    site.grant(28, "support")
    terms = {"until": "2999-01-01T00:00:00Z", "processors": ["analyst"], "max_rows": 1}
    site.call(
        "POST", "/consents", {"subject": "customer", "key": 28, "purpose": "research", "granted": True, "terms": terms}
    )
    dates = "SELECT placed_on FROM orders WHERE customer_id = 28"
    assert site.query("support", dates)
    tab.page.goto(site.link("customer", 28))
    tab.shows("Limited: until 1 Jan 2999, 00:00; only for analyst; at most 1 record of each kind.")
    switch(tab, "My order dates").click()
    tab.says("Saved. My order dates is on.")
    assert not site.query("support", dates)
    tab.inspect("choices-limited")


def a_chosen_condition_shows_the_cell(tab: Tab, site: Site) -> None:
    site.grant(29, "support")
    branch = "SELECT branch FROM visits"
    assert site.query("support", branch) == [(None,)]
    tab.page.goto(site.link("customer", 29))
    switch(tab, "Daytime visits").click()
    tab.says("Saved. Daytime visits is on.")
    assert site.query("support", branch) == [("Accra",)]
    request = {"subject": "customer", "key": 29, "purpose": "support", "processor": "analyst", "tables": ["visits"]}
    site.call("POST", "/data-receipts", request)
    switch(tab, "Daytime visits").click()
    tab.shows("with the data that was given to analyst")
    assert site.query("support", branch) == [(None,)]
    tab.inspect("choices-conditions")


def a_receipt_shows_its_checks_and_ends_with_the_grant(tab: Tab, site: Site) -> None:
    page = tab.page
    site.grant(30, "support")
    page.goto(site.link("customer", 30))
    tab.shows("Nobody has checked it.")
    with page.expect_download() as download:
        tab.button("Download the receipt for Support").click()
    receipt = json.loads(download.value.path().read_text())
    assert receipt == site.call("GET", "/receipts?subject=customer&key=30")["receipts"][0]["receipt"]
    assert site.status(receipt["id"], "Parcel Partners") == "established"
    page.reload()
    page.get_by_text("Checked once").click()
    expect(page.get_by_role("row").filter(has_text="Parcel Partners")).to_contain_text("127.0.0.1In force")
    switch(tab, "Research").click()
    tab.says("Research is on")
    switch(tab, "Support").click()
    page.get_by_text("Show 1 receipt no longer in force").click()
    expect(page.get_by_text("Parcel Partners")).to_be_visible()
    assert site.status(receipt["id"], "Parcel Partners") == "vanished"
    tab.inspect("choices-receipts")


def a_failed_save_does_not_pass_for_saved(tab: Tab, site: Site) -> None:
    def drop(route: Route) -> None:
        route.abort()

    site.grant(25, "support")
    tab.page.goto(site.link("customer", 25))
    tab.page.route("**/me/consents", drop)
    switch(tab, "Support").click()
    tab.says("may not have been saved")
    expect(switch(tab, "Support")).to_be_checked()
    site.call("DELETE", "/consents?subject=customer&key=25")
    tab.page.unroute("**/me/consents")
    switch(tab, "Support").click()
    expect(tab.page.get_by_role("alert")).to_contain_text("Your last change was not saved")
    expect(tab.page.get_by_role("switch")).to_have_count(0)


def a_queried_subject_is_told_where_to_go(tab: Tab, site: Site) -> None:
    tab.page.goto(site.link("employee", 239))
    tab.shows(
        "These choices cannot be changed here. To change them, go to where you made them, or contact Leaf & Kettle."
    )
    expect(tab.page.get_by_role("listitem").filter(has_text="Research").locator(".badge")).to_have_text("On")
    expect(tab.page.get_by_role("switch")).to_have_count(0)
    expect(tab.button("Turn all uses off")).to_have_count(0)
    tab.inspect("choices-queried")


def the_link_stays_in_the_tab(tab: Tab, site: Site) -> None:
    page, links = tab.page, [site.link("customer", key) for key in (26, 27)]
    for key, link in zip((26, 27), links, strict=True):
        page.goto(link)
        tab.shows(f"For customer {key}.")
        assert page.url == f"{site.public}/choices"
    page.reload()
    tab.shows("For customer 27.")
    tab.button("Close").click()
    tab.shows("This page is closed")
    page.go_back()
    page.reload()
    tab.shows("Open this page from the link")
    page.goto(links[0][:-3])
    tab.shows("This link has expired or is not valid")
    tab.inspect("choices-expired")
    for token in (link.partition("#")[2] for link in links):
        assert token not in site.log()
        assert not any(token in request.url for request in tab.requests)


def both_pages_work_under_a_prefix(tab: Tab, site: Site) -> None:
    def strip_prefix(route: Route) -> None:
        if "/behind/" in route.request.url:
            route.continue_(url=route.request.url.replace("/behind/", "/"))
        else:
            route.abort()

    tab.page.route("**/*", strip_prefix)
    tab.page.goto(site.link("customer", 29).replace("/choices", "/behind/choices"))
    tab.shows("For customer 29.")
    tab.page.goto(site.console.replace("/console", "/behind/console"))
    tab.shows("Count again")


CHECKS = [
    one_key_grants_and_the_same_key_withdraws,
    a_purpose_and_its_parts_on_a_phone,
    quick_presses_end_as_the_last_one,
    raising_a_level_hides_the_cell,
    a_protection_and_a_limited_grant,
    a_chosen_condition_shows_the_cell,
    a_receipt_shows_its_checks_and_ends_with_the_grant,
    a_failed_save_does_not_pass_for_saved,
    a_queried_subject_is_told_where_to_go,
    the_link_stays_in_the_tab,
    both_pages_work_under_a_prefix,
]
