#!/usr/bin/env python3
"""Drives the console and the preference page in Chromium, against a real proxy and PostgreSQL."""

from __future__ import annotations

import shutil
import time
import traceback
from pathlib import Path

import rig
from browser import bases, console, odd_names, people, preferences, provider, records
from browser.site import shop
from browser.tab import open_tab
from playwright.sync_api import Error, expect, sync_playwright

# The browser reaches nothing but loopback.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def main() -> int:
    parser = rig.argument_parser(__doc__)
    parser.add_argument("--chromium", default=shutil.which("chromium") or shutil.which("chromium-browser"))
    parser.add_argument("--screenshots", type=Path, metavar="FOLDER", help="save a picture of each view here")
    parser.add_argument("--only", default="", metavar="TEXT", help="run the checks whose names hold this")
    arguments = parser.parse_args()
    if not arguments.chromium:
        parser.error("Chromium is not on PATH; install it, or name it with --chromium")
    expect.set_options(timeout=30_000)
    failures = 0
    with rig.demo(arguments.binary) as demo, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=arguments.chromium, args=FLAGS)
        for serve, checks in [
            (shop, console.CHECKS + preferences.CHECKS + records.CHECKS),
            (odd_names.odd_site, odd_names.CHECKS),
            (bases.site_with_bases, bases.CHECKS),
            (provider.site_with_provider, provider.CHECKS),
            (people.site_with_masks, people.CHECKS),
        ]:
            with serve(arguments.binary, demo) as site:
                for check in (check for check in checks if arguments.only in check.__name__):
                    started, outcome = time.monotonic(), "ok"
                    try:
                        with open_tab(browser, arguments.screenshots) as tab:
                            check(tab, site)
                    except (AssertionError, Error):
                        traceback.print_exc()
                        failures, outcome = failures + 1, "FAILED"
                    print(
                        f"{outcome:6} {check.__name__.replace('_', ' ')} ({time.monotonic() - started:.1f} s)",
                        flush=True,
                    )
    return min(failures, 1)


if __name__ == "__main__":
    raise SystemExit(main())
