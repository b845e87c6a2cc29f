#!/usr/bin/env python3
"""Builds tables with dbt and ibis through the proxy, and withdraws someone's consent meanwhile.

The same steps run on a copy of the shop that never had that person, or anyone else who is hidden.
"""

from __future__ import annotations

import sys
import traceback

import rig
from clients.heavy import dbt_project, ibis_tables, workspace

CHECKS = {"dbt": dbt_project.check, "ibis": ibis_tables.check}


def main() -> int:
    parser = rig.argument_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS), metavar="CLIENT")
    arguments = parser.parse_args()
    failed = 0
    for name in arguments.only:
        with rig.demo(arguments.binary) as demo:
            try:
                CHECKS[name](workspace.prepare(demo))
            except Exception:  # noqa: BLE001 (each client has errors of its own)
                print(f"{name}: FAILED\n{traceback.format_exc()[-4000:]}", flush=True)
                failed += 1
            else:
                print(f"{name}: ok", flush=True)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
