"""The console, as an operator uses it."""

from __future__ import annotations

import re
from dataclasses import replace

import psycopg
from playwright.sync_api import expect
from rig import change_wall

from .site import TOKEN, Site
from .tab import Tab


def view(tab: Tab, site: Site, name: str) -> None:
    tab.page.goto(site.console)
    tab.page.get_by_role("link", name=name).click()


def find(tab: Tab, subject: str, key: str) -> None:
    tab.page.locator("#person-subject").select_option(subject)
    tab.page.get_by_label("Key").fill(key)
    tab.button("Find").click()


def signing_in_and_out(tab: Tab, site: Site) -> None:
    page = tab.page
    page.goto(f"{site.admin}/console")
    expect(page.get_by_label("Admin token")).to_be_focused()
    page.keyboard.type("a guess\n")
    expect(page.get_by_role("alert")).to_have_text("That token was refused.")
    tab.inspect("sign-in")
    page.get_by_label("Admin token").fill(TOKEN)
    page.keyboard.press("Enter")
    tab.shows("5,000 people")
    page.reload()
    tab.shows("5,000 people")
    tab.button("Sign out").click()
    page.reload()
    expect(page.get_by_label("Admin token")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def the_counts_are_what_clients_see(tab: Tab, site: Site) -> None:
    page = tab.page
    page.goto(site.console)
    page.get_by_label("Kind of person").select_option("employee")
    [(admitted,)] = site.query("research", "SELECT count(*) FROM staff")
    assert 0 < admitted < 180
    cells = (
        page.locator("section", has_text="employee ·")
        .get_by_role("row")
        .filter(has_text="research")
        .get_by_role("cell")
    )
    expect(cells.nth(2)).to_have_text("180")
    expect(cells.nth(3)).to_have_text(str(admitted))
    expect(cells.nth(4)).to_have_text(re.compile(rf"^{180 - admitted}\n"), use_inner_text=True)
    assert "token" not in page.url

    page.get_by_label("Kind of person").select_option("customer")
    expect(page.locator("svg .dot")).to_have_count(2)
    expect(page.locator("svg .curve")).to_have_count(4)
    mechanisms = page.locator("section", has_text="trade-off").locator("tbody tr")
    # The effective ε of 2.4 withholds 9.1%, and the thesis's mechanisms need about 8 and 11 for that.
    budgets = [r"one-sided\s+2\.4", r"geometric\s+(7\.9|8)", r"randomized-response\s+1(0\.[89]|1)"]
    expected = [re.compile(rf"{budget}[.\d]*\s+2\.4\s+9\.1%") for budget in budgets]
    expect(mechanisms).to_contain_text(expected, use_inner_text=True)
    tab.inspect("purposes")
    tab.tab_to(page.get_by_label("Try another loss"))
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    expect(mechanisms).to_contain_text(["13.5%"] * 3)  # e^-2
    page.get_by_label("Purpose").select_option("support")
    tab.shows("This purpose has no noise")


def withdrawing_by_keyboard(tab: Tab, site: Site) -> None:
    page = tab.page
    site.grant(11, "support", "marketing", "research")
    page.goto(site.console)
    tab.tab_to(page.get_by_role("link", name="People"))
    page.keyboard.press("Enter")
    tab.tab_to(page.get_by_label("Key"))
    page.keyboard.type("11\n")
    for keys, is_shown in [(["Escape"], True), (["Tab", "Enter"], False)]:
        tab.tab_to(tab.button("Withdraw support"))
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("Withdraw support?")
        for key in keys:
            page.keyboard.press(key)
        expect(page.get_by_role("dialog")).to_have_count(0)
        expect(tab.button("Withdraw support")).to_have_count(int(is_shown))
        assert site.shows(11, "support") == is_shown
    expect(page.get_by_role("row").filter(has_text="Withdrew").last).to_contain_text("console")
    tab.button("Make a link").click()
    expect(page.get_by_label("Link")).to_be_focused()
    assert page.get_by_label("Link").input_value().startswith(f"{site.public}/choices#")
    tab.inspect("people")
    tab.button("Withdraw everything").click()
    tab.button("Withdraw").click()
    tab.says("Withdrew everything")
    assert not any(site.call("GET", "/consents?subject=customer&key=11")["state"].values())


def a_queried_person_can_only_be_reread(tab: Tab, site: Site) -> None:
    [(key,)] = site.query("research", "SELECT min(id) FROM staff")
    site.direct.run(f"UPDATE staff SET in_studies = false WHERE id = {key}")
    view(tab, site, "People")
    find(tab, "employee", str(key))
    tab.shows("This consent cannot be changed here")
    tab.shows("Admitted until reread")
    expect(tab.page.get_by_role("button", name="Withdraw")).to_have_count(0)
    tab.shows("Refused or withdrew")
    tab.shows("cannot be erased here")
    tab.button("Reread this person").click()
    tab.says("now follow")
    assert not site.query("research", f"SELECT FROM staff WHERE id = {key}")
    find(tab, "employee", "not a number")
    tab.says("`key` must be a whole number")
    expect(tab.button("Reread this person")).to_have_count(0)


def explaining(tab: Tab, site: Site) -> None:
    view(tab, site, "Query")
    for sql, plan, detail in [
        ("SELECT 1", "pass", "SELECT 1"),
        ("DELETE FROM orders", "refuse", "SQLSTATE 25006"),
        ("SELECT name FROM customers", "stream", "public.customers"),
        (
            "SELECT city, count(*)\nFROM customers c JOIN orders o ON o.customer_id = c.id\nGROUP BY 1",
            "pushdown",
            "get_bit",
        ),
    ]:
        tab.page.get_by_label("SQL").fill(sql)
        tab.page.keyboard.press("Control+Enter")
        tab.shows(f"Plan {plan}")
        tab.shows(detail)
    tab.inspect("query")


def the_layout_keeps_the_sql_and_marks_only_what_was_added(tab: Tab, site: Site) -> None:
    written = """SELECT '«😀»  FROM (', E'\\', end' AS "case (", $x$ $$ and ($x$, 'one'
        ' string', /* a /* nested */ ' comment */ c.city, -- to the line's end (
        CASE WHEN count(*) > 1 THEN 'several people who live in this city' ELSE 'only one person' END AS end
        FROM public.customers c LEFT JOIN public.orders o ON o.customer_id = c.id
        WHERE c.id::text <> '' GROUP BY c.city ORDER BY c.city"""
    view(tab, site, "Query")
    tab.page.get_by_label("SQL").fill(written)
    tab.button("Explain").click()
    laid_out = tab.page.locator("#laid-out")
    expect(laid_out.locator("ins").first).to_be_visible()
    assert site.direct.run(laid_out.text_content() or "") == site.query("support", written)
    assert (laid_out.text_content() or "").count("\n") > 10
    laid_out.evaluate("pre => pre.querySelectorAll('ins').forEach(added => added.remove())")
    assert "".join((laid_out.text_content() or "").split()) == "".join(written.split())


def recent_access(tab: Tab, site: Site) -> None:
    site.query("marketing.post", "SELECT count(*) FROM orders WHERE id <> 31337")
    try:
        site.query("support", "SELECT * FROM consents")
    except psycopg.errors.InsufficientPrivilege:
        site.wait_for_log("42501")
    view(tab, site, "Access")
    rows = tab.page.locator("tbody tr")
    expect(rows.first).to_contain_text("refused 42501")
    expect(tab.page.get_by_role("main")).not_to_contain_text("31337")
    expect(tab.page.locator("#refusals li").first).to_contain_text(
        re.compile("permission denied for public.consents.*Hint: ")
    )
    tab.inspect("access")
    tab.page.get_by_label("Search").fill("post ORDERS")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("pushdown")


def derived_tables(tab: Tab, site: Site) -> None:
    original = site.config.read_text()
    view(tab, site, "Derived")
    tab.shows("No workspace has a table or a view.")
    site.direct.run('CREATE SCHEMA marts; CREATE TABLE marts."<b>placed</b>" ()')
    site.config.write_text(original.replace("[[processors]]", '[[processors]]\nworkspaces = { research = "marts" }'))
    try:
        site.call("POST", "/reload")
        models = "CREATE TABLE marts.people AS TABLE staff; CREATE TABLE marts.total AS SELECT count(*) FROM staff"
        # The first statement has to return rows.
        site.query("research", f"SELECT; {models}")
        tab.button("Refresh").click()
        expected = ["<b>placed</b>.*No record", r"people.*public.staff.*id \(employee\).*Traced", "total.*Served until"]
        expect(tab.page.locator("tbody tr")).to_contain_text([re.compile(row) for row in expected])
        tab.inspect("derived")
    finally:
        site.config.write_text(original)
        site.call("POST", "/reload")
        site.direct.run("DROP SCHEMA marts CASCADE")


def reloading(tab: Tab, site: Site) -> None:
    original = site.config.read_text()
    tab.page.goto(site.console)
    site.config.write_text(f'{original}\n[[purposes]]\nname = "billing"\n')
    tab.button("Reread configuration").click()
    tab.says("purposes[5].privacy: missing")
    site.config.write_text(original.replace("epsilon = 8", "epsilon = 7"))
    tab.button("Reread configuration").click()
    tab.says("is in force")
    tab.shows("geometric, ε = 7")


def the_wall_goes_up_and_comes_down(tab: Tab, site: Site) -> None:
    header, original = tab.page.get_by_role("banner"), site.config.read_text()

    def refreshed(summary: str, detail: str) -> None:
        tab.button("Refresh").click()
        expect(header).to_contain_text(summary)
        tab.shows(detail)

    tab.page.goto(site.console)
    expect(header).to_contain_text("No wall")
    tab.page.get_by_role("link", name="Wall").click()
    tab.shows("only the proxy filters for it")

    reader = replace(site.direct, user="<b>reader</b>", password="reader")
    site.direct.run(f"CREATE ROLE \"{reader.user}\" LOGIN PASSWORD 'reader'")
    site.direct.run(f'GRANT SELECT ON customers, orders, staff, visits TO "{reader.user}"')
    site.config.write_text(original.replace("[[processors]]", f'[[processors]]\ndatabase_url = "{reader.url}"'))
    try:
        site.call("POST", "/reload")
        refreshed("No wall", "The wall stands on 0 of 4 tables. The proxy filters the rest.")
        tab.shows(f"Role {reader.user}")
        change_wall(site.binary, site.config, site.direct)
        refreshed("Wall stands", "The wall stands on 4 of 4 tables.")
        site.direct.run("ALTER TABLE staff DISABLE ROW LEVEL SECURITY")
        refreshed("Wall has gaps", "The wall stands on 3 of 4 tables.")
        expect(tab.page.locator("tbody tr").first).to_contain_text(re.compile("public.staff.*Outdated"))
        tab.inspect("wall")
    finally:
        change_wall(site.binary, site.config, site.direct, "--remove")
        site.config.write_text(original)
        site.call("POST", "/reload")


CHECKS = [
    signing_in_and_out,
    the_counts_are_what_clients_see,
    withdrawing_by_keyboard,
    a_queried_person_can_only_be_reread,
    explaining,
    the_layout_keeps_the_sql_and_marks_only_what_was_added,
    recent_access,
    the_wall_goes_up_and_comes_down,
    derived_tables,
    reloading,
]
