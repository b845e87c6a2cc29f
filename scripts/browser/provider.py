"""Signing in to the console through a real OpenID Connect provider."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import oidc_provider
from playwright.sync_api import expect
from rig import Demo, free_port

from .site import Site, serve
from .tab import Tab

POLICY = """
[[purposes]]
name = "support"
privacy = "none"
[[subjects]]
name = "customer"
table = "public.customers"
key = "id"
"""
LOGINS = """
[logins.oidc]
issuer = "{issuer}"
audience = "database"
name_claim = "email"
[logins.oidc.console]
url = "{console}"
client_id = "console"
client_secret = "the console's secret: 100%"
provider_scopes = ["email", "groups"]
groups = [{{ name = "audit", scopes = ["audit"] }}]
"""
BUTTON = "Sign in with your company account"


@contextlib.contextmanager
def site_with_provider(binary: str, demo: Demo) -> Iterator[Site]:
    direct = demo.new_database("provider")
    direct.run("CREATE TABLE customers AS SELECT 1 AS id")
    with serve(binary, direct, POLICY, "Shop") as site:
        issuer, console = f"http://127.0.0.1:{free_port()}", f"{site.admin}/console"
        site.config.write_text(site.config.read_text() + LOGINS.format(issuer=issuer, console=console))
        site.call("POST", "/reload")
        with oidc_provider.serve(issuer, console):
            yield site


def sign_in(tab: Tab, site: Site, account: str) -> str:
    """Returns the address to which the provider sent the browser back."""
    tab.button(BUTTON).click()
    tab.page.get_by_role("link", name=account).click()
    tab.page.wait_for_url(f"{site.admin}/console")
    back = next(request.url for request in reversed(tab.requests) if request.url.startswith(f"{site.admin}/console?"))
    # The provider's own pages have cookies and referrers, and the console must do without them.
    tab.page.context.clear_cookies()
    tab.requests[:] = [request for request in tab.requests if "/assets/" in request.url or "/sign-in" in request.url]
    return back


def signing_in_through_the_provider(tab: Tab, site: Site) -> None:
    page = tab.page
    page.goto(f"{site.admin}/console")
    expect(tab.button(BUTTON)).to_be_visible()
    tab.inspect("sign-in-with-provider")
    for account, problem in [("nobody", "access_denied"), ("visitor", "none of the groups")]:
        sign_in(tab, site, account)
        expect(page.get_by_role("alert")).to_contain_text(problem)
    back = sign_in(tab, site, "auditor")
    expect(page.locator("#caller")).to_have_text("auditor@shop.example")
    page.reload()
    expect(page.get_by_role("link", name="Access")).to_be_visible()
    expect(page.get_by_role("link", name="People")).to_be_hidden()
    tab.button("Sign out").click()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0

    # A link with someone else's code signs nobody in, even while a sign-in is under way.
    tab.button(BUTTON).click()
    expect(page.get_by_role("link", name="auditor")).to_be_visible()
    page.goto(back)
    expect(page.get_by_role("alert")).to_have_text("That sign-in was not begun in this tab.")
    page.context.clear_cookies()


CHECKS = [signing_in_through_the_provider]
