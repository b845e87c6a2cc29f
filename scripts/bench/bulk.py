"""Statements over a million rows."""

from __future__ import annotations

from bench import people
from bench.stage import Stage
from bench.timing import Samples, copy_time, latency, report, take_turns

EVERYONE = "SELECT customer_id AS key, purpose, true AS granted FROM consents"


def select_and_copy(stage: Stage) -> None:
    """Everyone is admitted, so the proxy has as many rows to deliver as the direct connection."""
    direct = people.load(stage, 1)
    with stage.proxy(direct, people.policy(EVERYONE)) as proxy:
        logins = {"pgconsent": proxy.under("marketing"), "direct": direct}
        before = proxy.kilobytes()
        with open(f"/proc/{proxy.process_id}/clear_refs", "w") as peak:
            peak.write("5")
        selects = {name: latency(stage, login, "SELECT * FROM customers") for name, login in logins.items()}
        report("1M rows by SELECT", take_turns(stage, selects), "ms")
        copies = {name: copy_time(login, "COPY customers TO STDOUT") for name, login in logins.items()}
        report("1M rows by COPY", take_turns(stage, copies), "ms")
        print(f"    the proxy's memory rose by at most {proxy.kilobytes('VmHWM') - before:,} KB")


def limit(stage: Stage) -> None:
    """Why LIMIT is not streamed: the server could not be told when to stop."""
    direct = people.load(stage, 1)
    with stage.proxy(direct, people.policy()) as proxy:
        sql, login = "SELECT * FROM customers ORDER BY id", proxy.under("marketing")
        contenders = {
            "pgconsent": latency(stage, login, f"{sql} LIMIT 10", 200),
            "every row": latency(stage, login, sql),
        }
        report("The first 10 of 1M rows", take_turns(stage, contenders), "ms")


def aggregate(stage: Stage, keys: str) -> None:
    direct = people.load(stage, 1, keys)
    with stage.proxy(direct, people.policy()) as proxy:
        logins = {"pgconsent": proxy.under("marketing"), "row security": people.secured(direct), "direct": direct}
        for workers in (0, 2):
            sql = f"SET max_parallel_workers_per_gather = {workers};\nSELECT sum(points) FROM customers"
            contenders = {name: latency(stage, login, sql) for name, login in logins.items()}
            report(f"A sum over 1M {keys}-keyed rows, {workers} parallel workers", take_turns(stage, contenders), "ms")


def masked_columns(stage: Stage) -> None:
    """Every cell is granted, so that both queries deliver the same bytes."""
    direct, masked = people.load(stage, 1), ["email", "phone", "born"]
    cells = f"SELECT id, 'marketing', true, 'customers.' || name FROM customers c (id, n), unnest(ARRAY{masked}) name"
    rules = "".join(f'[[columns]]\ntable = "customers"\nname = "{name}"\nconsent = true\n' for name in masked)
    consent = f"SELECT *, NULL AS attribute FROM ({EVERYONE}) r UNION ALL {cells}"
    samples: Samples = {"three masked columns": [], "none masked": []}
    for times, policy in zip(samples.values(), [people.policy(consent) + rules, people.policy(EVERYONE)], strict=True):
        with stage.proxy(direct, policy) as proxy:
            select = latency(stage, proxy.under("marketing"), "SELECT * FROM customers")
            times.extend(select() for _ in range(stage.rounds))
    report("1M rows through the proxy", samples, "ms")
