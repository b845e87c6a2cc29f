"""A browser tab that notices what no page may do, and the checks that every view must pass."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from playwright.sync_api import Browser, ConsoleMessage, Dialog, Locator, Page, Request, ViewportSize, expect
from rig import ROOT

DESKTOP = ViewportSize(width=1180, height=800)
PHONE = ViewportSize(width=320, height=640)
AXE = ROOT / "scripts/clients/node_modules/axe-core/axe.min.js"


@dataclass
class Tab:
    page: Page
    screenshots: Path | None
    requests: list[Request] = field(default_factory=list)
    #: Uncaught errors, breaches of the content security policy, and dialogs that a script opened.
    faults: list[str] = field(default_factory=list)

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def says(self, text: str) -> None:
        expect(self.page.get_by_role("status")).to_contain_text(text)

    def shows(self, text: str) -> None:
        expect(self.page.get_by_role("main")).to_contain_text(text)

    def tab_to(self, target: Locator) -> None:
        """Presses Tab until the target has the focus, which must then be visible."""
        expect(target).to_be_visible()
        for _ in range(40):
            if target.evaluate("element => element === document.activeElement"):
                expect(target).to_have_css("outline-style", "solid")
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reached {target}")

    def inspect(self, name: str) -> None:
        """Checks the page as it stands: on a desktop, on the narrowest phone, and in the dark."""
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(AXE.read_text())
        for look, size, is_dark in [("desktop", DESKTOP, False), ("phone", PHONE, True)]:
            self.page.set_viewport_size(size)
            self.page.emulate_media(color_scheme="dark" if is_dark else "light")
            if self.screenshots:
                self.page.screenshot(path=self.screenshots / f"{name}-{look}.png", full_page=True, caret="initial")
            width = self.page.evaluate("document.documentElement.scrollWidth")
            assert width <= size["width"], f"{name} is {width} pixels wide on a {look}"
            found = self.page.evaluate("axe.run({preload: false, resultTypes: ['violations']})")["violations"]
            assert not found, f"{name} on a {look}: {[(rule['id'], rule['nodes'][0]['html']) for rule in found]}"
        self.page.set_viewport_size(DESKTOP)
        self.page.emulate_media(color_scheme="light")


@contextlib.contextmanager
def open_tab(browser: Browser, screenshots: Path | None) -> Iterator[Tab]:
    with browser.new_context(viewport=DESKTOP, locale="en-GB", timezone_id="UTC") as context:
        tab = Tab(context.new_page(), screenshots)

        def note_error(message: ConsoleMessage) -> None:
            # The pages handle an answer such as 401, but the browser reports it all the same.
            if message.type == "error" and not message.text.startswith("Failed to load resource"):
                tab.faults.append(message.text)

        def note_dialog(dialog: Dialog) -> None:
            tab.faults.append(dialog.message)
            dialog.dismiss()

        tab.page.on("console", note_error)
        tab.page.on("pageerror", lambda error: tab.faults.append(str(error)))
        tab.page.on("dialog", note_dialog)
        tab.page.on("request", lambda request: tab.requests.append(request))
        yield tab
        assert not tab.faults, tab.faults
        for request in tab.requests:
            assert request.url.startswith("http://127.0.0.1:"), request.url
            assert not request.headers.get("referer"), request.url
        assert not context.cookies()
