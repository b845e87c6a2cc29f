"""A hundred million people: a build, a start, lookups, scans and withdrawals, with the memory of each."""

from __future__ import annotations

import random
import statistics
from functools import partial

from rig import Login

from bench import lookups, operations, people
from bench.stage import Proxy, Stage, kilobytes
from bench.timing import copy_time, latency, milliseconds, report, take_turns

ROWS = 10_000
CONSENT = "SELECT id AS key, 'marketing' AS purpose, agrees AS granted FROM customers"
#: The orders belong to customers from all over the range of keys.
SCHEMA = """
CREATE TABLE customers AS SELECT n AS id, (n % 1000)::int2 AS points, abs(hashint4(n) % 100) < 70 AS agrees
FROM (SELECT generate_series(1, {count}) AS n) numbers;
ALTER TABLE customers ADD PRIMARY KEY (id);
CREATE TABLE orders AS SELECT 1 + abs(hashint4(n) % {count}) AS customer_id, n % 500 AS total
FROM generate_series(1, {rows}) n;
"""
SERIAL = "SET max_parallel_workers_per_gather = 0;\nSET jit = off;\n"


def hundred_million(stage: Stage) -> None:
    count = people.size(stage, 100)
    direct = stage.database("people_100", lambda login: login.run(SCHEMA.format(count=count, rows=ROWS)))
    policy = people.policy(CONSENT)
    built, megabytes = operations.first_build(stage, direct, stage.configure(direct, policy, 1, 2))
    copied = copy_time(direct, f"COPY ({CONSENT}) TO STDOUT")()
    print(f"Building for 100M subjects: {built / 1000:.1f} s, {built / copied:.2f} times a COPY, {megabytes} MB")
    with stage.proxy(direct, policy, builds=False) as proxy, stage.bouncer(direct) as bouncer:
        print(f"Start to ready: {proxy.seconds_to_ready:.2f} s, in {proxy.kilobytes() // 1024} MB", flush=True)
        # The start reads consent again in the background, and a refresh waits for that.
        proxy.post("/refresh", {"subject": "customer"})
        print(f"Reading consent again: at most {proxy.kilobytes('VmHWM') // 1024} MB")
        script = f"\\set id random(1, {count})\nSELECT points FROM customers WHERE id = :id"
        logins = {"pgconsent": proxy.under("marketing"), "PgBouncer": bouncer}
        lookups.compare(stage, "Point lookups, 100M subjects", script, "prepared", logins)
        scans(stage, proxy, direct, count)
        withdrawals(proxy, direct, count)
        print(f"The proxy's memory after all that: {proxy.kilobytes() // 1024} MB")


def scans(stage: Stage, proxy: Proxy, direct: Login, count: int) -> None:
    in_range = f"FROM customers WHERE id BETWEEN {count // 2} AND {count // 2 + ROWS - 1}"
    statements = {
        "10,000 neighbours, returned": (f"SELECT id, points {in_range}", 50),
        "10,000 neighbours, summed": (f"SELECT sum(points) {in_range}", 50),
        "10,000 scattered rows, returned": ("SELECT * FROM orders", 50),
        "10,000 scattered rows, summed": ("SELECT sum(total) FROM orders", 20),
        "All 100M rows, summed in one process": (f"{SERIAL}SELECT sum(points) FROM customers", 1),
    }
    logins = {"pgconsent": proxy.under("marketing"), "direct": direct}
    for title, (sql, times) in statements.items():
        contenders = {name: latency(stage, login, sql, times) for name, login in logins.items()}
        report(title, take_turns(stage, contenders), "ms")
    for name, login in logins.items():
        with login.connect() as connection:
            connection.execute("SELECT sum(total) FROM orders")
            [(process_id,)] = connection.execute("SELECT pg_backend_pid()")
            peak = kilobytes(process_id, "VmHWM") // 1024
            print(f"    the server process's peak memory for the scattered sum, {name}: {peak} MB")


def withdrawals(proxy: Proxy, direct: Login, count: int) -> None:
    sample = random.Random(1).sample(range(1, count), 200)
    keys = [key for (key,) in direct.run(f"SELECT id FROM customers WHERE agrees AND id = ANY (ARRAY{sample})")]
    theirs = f"WHERE id = ANY (ARRAY{keys})"
    direct.run(f"UPDATE customers SET agrees = false {theirs}")
    try:
        times = [milliseconds(partial(proxy.post, "/refresh", {"subject": "customer", "key": key})) for key in keys]
        if proxy.under("marketing").run(f"SELECT count(*) FROM customers {theirs}") != [(0,)]:
            raise SystemExit("someone who withdrew is still shown")
    finally:
        direct.run(f"UPDATE customers SET agrees = true {theirs}")
    print(f"{len(keys)} withdrawals: median {statistics.median(times):.1f} ms, at most {max(times):.1f} ms")
