"""Tables whose partitions are `postgres_fdw` foreign tables on two more servers: what still runs there, and how fast."""

from __future__ import annotations

import contextlib
import json
import statistics
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from rig import Login, free_port

from bench import people, wall
from bench.stage import Proxy, Stage
from bench.timing import milliseconds, report, take_turns

Serve = Callable[[Stage, Login, str], contextlib.AbstractContextManager[Proxy]]

SHARDS = 2
CUSTOMERS = 100_000
ORDERS_EACH = 5
MILLISECONDS_A_SAMPLE = 50
TABLES = """
CREATE TABLE customers (id {key}, name text, points int) {by_id};
CREATE TABLE orders (id int, customer_id {key}, total int, placed_on date) {by_customer};
"""
INDEXES = (
    "ALTER TABLE customers ADD PRIMARY KEY (id); CREATE INDEX ON orders (customer_id); CREATE INDEX ON orders (id)"
)
SERVER = """
CREATE SERVER shard_{index} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
    host '127.0.0.1', port '{port}', dbname '{database}',
    async_capable 'true', use_remote_estimate 'true', fetch_size '10000', batch_size '1000');
CREATE USER MAPPING FOR PUBLIC SERVER shard_{index} OPTIONS (user 'postgres', password_required 'false');
"""
PARTITION = """
CREATE FOREIGN TABLE {table}_{index} PARTITION OF {table} FOR VALUES WITH (MODULUS {shards}, REMAINDER {index})
SERVER shard_{index} OPTIONS (table_name '{table}');
"""
ROWS = """
INSERT INTO customers SELECT {key}, 'name ' || n, n % 1000 FROM generate_series(1, {count}) n;
INSERT INTO orders SELECT n * {each} + line, {key}, (n + line) % 500, date '2026-01-01' + n % 365
FROM generate_series(1, {count}) n, generate_series(1, {each}) line;
CREATE TABLE consents AS
SELECT {key} AS customer_id, 'marketing' AS purpose, abs(hashint4(n) % 100) < 70 AS granted
FROM generate_series(1, {count}) n;
"""
SETTINGS = {"enable_partitionwise_join": "on", "enable_partitionwise_aggregate": "on", "jit": "off"}
QUERIES = {
    "one person's orders": "SELECT id, total FROM orders WHERE customer_id = '{person}'",
    "a listed condition": "SELECT id, total FROM orders WHERE total < 5",
    "an unlisted condition": "SELECT id, total FROM orders WHERE total % 100 = 7",
    "a sum": "SELECT sum(total) FROM orders",
    "sums by person": "SELECT customer_id FROM orders GROUP BY 1 HAVING sum(total) > 2450",
    "a join": "SELECT name, total FROM customers c JOIN orders o ON o.customer_id = c.id WHERE points + total < 20",
    "LIMIT": "SELECT id, total FROM orders LIMIT 10",
    "ORDER BY a column": "SELECT id, total FROM orders ORDER BY id LIMIT 10",
    "ORDER BY an expression": "SELECT id, total FROM orders ORDER BY id % 1000, id LIMIT 10",
}


def pushdown(stage: Stage) -> None:
    compare(stage, "integer keys", Stage.proxy, uuids=False)
    compare(stage, "uuid keys", Stage.proxy, uuids=True)
    compare(stage, "integer keys behind the wall", wall.walled, uuids=False)


def compare(stage: Stage, setting: str, serve: Serve, *, uuids: bool) -> None:
    policy = people.policy().replace('password = "benchmark"', 'password = "benchmark"\nallow_explain = true')
    with sharded(stage, uuids=uuids) as direct, serve(stage, direct, policy) as proxy:
        [(person,)] = direct.run("SELECT customer_id FROM consents WHERE granted LIMIT 1")
        protected = proxy.under("marketing")
        for name, template in QUERIES.items():
            sql = template.format(person=person)
            contenders = {"pgconsent": warm_latency(protected, sql), "unprotected": warm_latency(direct, sql)}
            report(f"Shards, {setting}: {name}", take_turns(stage, contenders), "ms")
            # Under EXPLAIN, the proxy would give a statement the plan `pushdown` even if it streams otherwise.
            plan, rewritten = explain(stage, sql)
            work = remote_work(direct, rewritten) if plan == "stream" else remote_work(protected, sql)
            print(f"    pgconsent, by {plan}: {work}\n    unprotected: {remote_work(direct, sql)}", flush=True)


def warm_latency(login: Login, sql: str) -> Callable[[], float]:
    """Milliseconds a statement, in a session that has already connected to the shards."""

    def measure() -> float:
        with login.connect() as connection:
            run = partial(connection.execute, sql.encode(), prepare=False)
            run()
            times = [milliseconds(run)]
            while sum(times) < MILLISECONDS_A_SAMPLE:
                times.append(milliseconds(run))
        return statistics.median(times)

    return measure


def explain(stage: Stage, sql: str) -> tuple[str, str]:
    """The statement's plan, and the SQL that the coordinator gets."""
    options = ["--config", str(stage.folder / "pgconsent.toml"), "--purpose", "marketing", "--json"]
    answer = json.loads(subprocess.check_output([stage.binary, "explain", *options, sql]))
    return answer["plan"], answer["sql"]


@contextlib.contextmanager
def sharded(stage: Stage, *, uuids: bool) -> Iterator[Login]:
    """Starts the shards, and yields the coordinator's database."""
    name, key_type = ("shards_uuid", "uuid") if uuids else ("shards", "int")
    stages = [replace(stage, folder=stage.folder / f"shard_{index}", port=free_port()) for index in range(SHARDS)]
    plain = TABLES.format(key=key_type, by_id="", by_customer="") + INDEXES
    with contextlib.ExitStack() as stack:
        shards = []
        for shard in stages:
            stack.enter_context(shard.server())
            shards.append(shard.database(name, lambda login: login.run(plain)))

        def fill(login: Login) -> None:
            hashed = {"by_id": "PARTITION BY HASH (id)", "by_customer": "PARTITION BY HASH (customer_id)"}
            login.run(f"CREATE EXTENSION postgres_fdw; {TABLES.format(key=key_type, **hashed)}")
            for index, shard in enumerate(shards):
                login.run(SERVER.format(index=index, port=shard.port, database=shard.database))
                for table in ("customers", "orders"):
                    login.run(PARTITION.format(table=table, index=index, shards=SHARDS))
            count = int(CUSTOMERS * stage.scale)
            login.run(ROWS.format(key=people.KEY_OF_N["uuid" if uuids else "int"], count=count, each=ORDERS_EACH))
            for shard in shards:
                shard.run("VACUUM (FREEZE, ANALYZE)")
            login.run("ANALYZE customers, orders")

        direct = stage.database(name, fill)
        for index, shard_login in enumerate(shards):
            direct.run(f"ALTER SERVER shard_{index} OPTIONS (SET port '{shard_login.port}')")
        for setting, value in SETTINGS.items():
            direct.run(f"ALTER DATABASE {direct.database} SET {setting} = {value}")
        yield direct


def remote_work(login: Login, sql: str) -> str:
    """What the shards were asked, and how many rows the coordinator took from them."""
    [([result],)] = login.run(f"EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) {sql}")
    scans = list(foreign_scans(result["Plan"]))
    rows = sum((scan["Actual Rows"] + scan.get("Rows Removed by Filter", 0)) * scan["Actual Loops"] for scan in scans)
    return f"{rows:,.0f} rows from {len(scans)} remote queries such as {scans[0]['Remote SQL']}"


def foreign_scans(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if "Remote SQL" in node:
        yield node
    for child in node.get("Plans", []):
        yield from foreign_scans(child)
