"""Builds examples/dbt several times, through the proxy and on the copy."""

from __future__ import annotations

import json
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from pprint import pformat

from rig import ROOT, Login

from clients.heavy.workspace import LEAVER, Shops, require_same
from clients.tools import run

EXAMPLE = ROOT / "examples/dbt"
VIEWS = ["stg_customers", "stg_orders"]
INCREMENTAL = ["order_lines", "order_totals", "monthly_spending"]
SNAPSHOTS = ["customer_history", "spending_history"]
TRACED = [*INCREMENTAL, *SNAPSHOTS, "customer_summary"]
UNTRACED = "region_sales"
SEED = "regions"

# These give each incremental model and each snapshot rows to add and rows to change, some of them the leaver's.
TRADE = """
UPDATE customers SET city = 'Hanoi' WHERE id < 50;
INSERT INTO orders SELECT 20000 + id, id, date '2026-11-28' + id % 6 FROM customers WHERE id < 200;
INSERT INTO order_items SELECT id, 1 + id % 15, 2 FROM orders WHERE id > 20000;
"""
# The strategy `check` dates its rows by the clock.
WITHOUT_CLOCK = """
SELECT customer_id, name, email, city, dbt_valid_to IS NULL, rank() OVER (PARTITION BY customer_id ORDER BY dbt_valid_from)
FROM marts.customer_history
"""
INDEXES = "SELECT regexp_replace(indexdef, 'INDEX \\S+', 'INDEX') FROM pg_indexes WHERE schemaname = 'marts'"


class Project:
    """A copy of the example, since dbt writes into its folder and the check edits the models."""

    def __init__(self, folder: Path, login: Login) -> None:
        self.folder = shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("target", "logs"))
        self.login = login

    def dbt(self, *arguments: str) -> None:
        login = self.login
        environment = [
            "DO_NOT_TRACK=1",
            f"PGPORT={login.port}",
            f"PGDATABASE={login.database}",
            f"PGUSER={login.user}",
            f"PGPASSWORD={login.password}",
        ]
        program = Path(sys.executable).with_name("dbt")
        run("env", f"--chdir={self.folder}", *environment, program, *arguments, "--quiet")

    def reshape(self, template: str) -> None:
        """Puts each incremental model's query into the template."""
        for model in INCREMENTAL:
            file = f"models/marts/{model}.sql"
            (self.folder / file).write_text(template.format((EXAMPLE / file).read_text()))

    def catalog(self) -> list[str]:
        catalog = json.loads((self.folder / "target/catalog.json").read_text())
        entries = catalog["nodes"] | catalog["sources"]
        for entry in entries.values():
            del entry["metadata"]["database"]
        return pformat([catalog["errors"], entries]).splitlines()


def check(shops: Shops) -> None:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        projects = [Project(Path(folder, "copy"), shops.reference), Project(Path(folder, "proxy"), shops.demo.proxy)]

        def on_both(*arguments: str) -> None:
            list(pool.map(lambda project: project.dbt(*arguments), projects))
            require_same(f"traced after {arguments}", sorted(TRACED), sorted(shops.traced_tables()))

        on_both("build")
        require_same("the models that show the leaver", [*VIEWS, *TRACED], showing_leaver(shops))
        shops.withdraw()
        compare(shops, [*VIEWS, *TRACED])

        shops.change_sources(TRADE)
        on_both("build")
        compare_all(shops)
        for snapshot in SNAPSHOTS:
            shops.require_same_rows(f"SELECT customer_id FROM marts.{snapshot} WHERE dbt_valid_to IS NOT NULL")

        # For on_schema_change, a column comes, changes its type and goes.
        for column in (", customer_id % 7 AS extra", ", (customer_id % 7)::numeric AS extra", ""):
            for project in projects:
                project.reshape(f"SELECT *{column} FROM ({{}}) AS model")
            on_both("run", "--select", *INCREMENTAL)
            compare(shops, INCREMENTAL)

        on_both("build", "--full-refresh")
        compare_all(shops)
        on_both("docs", "generate")
        require_same("the catalog", *(project.catalog() for project in projects))


def showing_leaver(shops: Shops) -> list[str]:
    query = f"SELECT 1 FROM marts.{{}} WHERE customer_id = {LEAVER}"
    return [model for model in (*VIEWS, *TRACED) if shops.demo.proxy.run(query.format(model))]


def compare(shops: Shops, models: list[str]) -> None:
    for model in models:
        shops.require_same_rows(WITHOUT_CLOCK if model == "customer_history" else f"TABLE marts.{model}")


def compare_all(shops: Shops) -> None:
    compare(shops, [*VIEWS, *TRACED, UNTRACED, SEED])
    shops.require_same_rows(INDEXES)
