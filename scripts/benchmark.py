#!/usr/bin/env python3
"""Measures pgconsent beside a direct connection, PgBouncer and row-level security. Sets up its own server and data."""

from __future__ import annotations

import contextlib
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bench import bulk, catalog, constraints, logins, lookups, multitude, operations, readings, shards, tpch, wall
from bench.stage import Stage
from rig import ROOT, argument_parser

ROWS: dict[str, Callable[[Stage], None]] = {
    # First, because a child's peak memory counts this script's own, which later rows raise.
    "build": operations.build,
    "lookups": lookups.points,
    "logins": logins.with_one_query,
    "short-aggregate": lookups.short_aggregate,
    "bulk": bulk.select_and_copy,
    "masks": bulk.masked_columns,
    "readings": readings.masks_and_terms,
    "limit": bulk.limit,
    "uuid": partial(bulk.aggregate, keys="uuid"),
    "text": partial(bulk.aggregate, keys="text"),
    "dppf": tpch.customers_under_noise,
    "tpch": tpch.one_worker,
    "tpch-uuid": tpch.with_uuids,
    "tpch-parallel": tpch.server_defaults,
    "wall-tpch": wall.analytics,
    "wall-lookups": wall.points,
    "wall-masks": wall.masks,
    "constraints": constraints.personal,
    "shards": shards.pushdown,
    "catalog": catalog.large,
    "wall-catalog": catalog.behind_the_wall,
    "bases": operations.read_bases,
    "start": operations.start,
    "idle": operations.idle_connections,
}
#: These run only when they are named.
PARTS: dict[str, Callable[[Stage], None]] = {
    **{f"lookups-{millions}m": partial(lookups.points, sizes=(millions,)) for millions in (1, 10)},
    "100m": multitude.hundred_million,
}


def main() -> None:
    rows = {**ROWS, **PARTS}
    parser = argument_parser(__doc__)
    parser.set_defaults(binary=None)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(rows)}; all if none is named")
    parser.add_argument("--keep", type=Path, help="keep the loaded data in this folder, for the next run")
    parser.add_argument("--quick", action="store_true", help="a hundredth of the data, to try the script")
    parser.add_argument("--rounds", type=int, default=5, help="how often each contender is measured at least")
    parser.add_argument("--patience", type=float, default=60, help="seconds to spend on settling a ratio to ±5%%")
    parser.add_argument("--queries", type=int, nargs="+", default=[], help="only these TPC-H queries")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(rows):
        parser.error(f"there is no row {unknown.pop()}")
    if not args.binary:
        subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    binary = args.binary or str(ROOT / "target/release/pgconsent")
    with contextlib.ExitStack() as stack:
        folder = args.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stage = Stage(folder.resolve(), binary, 0.01 if args.quick else 1, args.rounds, args.queries, args.patience)
        stack.enter_context(stage.server())
        for name in args.rows or ROWS:
            rows[name](stage)


if __name__ == "__main__":
    main()
