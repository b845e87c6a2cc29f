"""A million readings of a thousand people, under per-row masks and under sharing terms."""

from __future__ import annotations

import re

from rig import Login

from bench import people
from bench.stage import BATCH, Proxy, Stage
from bench.timing import Samples, latency, report

PEOPLE = 1_000
SCHEMA = """
CREATE TABLE customers AS SELECT generate_series(1, {people}) AS id;
CREATE TABLE readings AS SELECT id AS who, timestamp '2026-01-01' + n * interval '3 s' AS time, n % 90 AS pulse
FROM customers, generate_series(1, {each}) n;
ALTER TABLE customers ADD PRIMARY KEY (id);
ALTER TABLE readings ADD PRIMARY KEY (who, time);
"""
POLICY = (
    re.sub(r"(consent_query|refresh_interval) .*\n", "", people.subject("customers", "id"))
    + '[[tables]]\nname = "readings"\nsubject = "customer"\nkey = "who"\n'
)
MASKS = '[[row_masks]]\ntable = "readings"\ncolumns = ["pulse"]\n'
SUM = "SET max_parallel_workers_per_gather = 0;\nSET jit = off;\nSELECT sum(pulse) FROM readings"


def grant(proxy: Proxy, keys: range, terms: object = None) -> None:
    event = {"subject": "customer", "purpose": "marketing", "granted": True, "terms": terms}
    proxy.post("/consents", [{**event, "key": key} for key in keys])


def measure(stage: Stage, proxy: Proxy, direct: Login) -> list[float]:
    direct.run("ANALYZE")
    run = latency(stage, proxy.under("marketing"), SUM)
    return [run() for _ in range(stage.rounds)]


def masks_and_terms(stage: Stage) -> None:
    schema = SCHEMA.format(people=PEOPLE, each=people.size(stage, 1) // PEOPLE)
    direct, everyone = stage.database("readings", lambda login: login.run(schema)), range(1, PEOPLE + 1)
    samples: Samples = {}
    with stage.proxy(direct, POLICY) as proxy:
        grant(proxy, everyone)
        plain = measure(stage, proxy, direct)
        for name, terms in [("a period", {"from": "2026-01-01T00:00:00Z"}), ("max_rows", {"max_rows": 100})]:
            grant(proxy, everyone[::10], terms)
            samples[f"a tenth of the people give {name}"] = measure(stage, proxy, direct)
    with stage.proxy(direct, f'{POLICY}{MASKS}store = "ranges"\ntime = "time"') as proxy:
        grant(proxy, everyone)
        ranges = [{"from": f"2026-01-01 00:{n}0", "private": ["pulse"][: n % 2]} for n in range(6)]
        for key in everyone:
            proxy.post("/masks", {"table": "readings", "key": key, "ranges": ranges})
        samples["a log of ranges"] = measure(stage, proxy, direct)
    with stage.proxy(direct, f'{POLICY}{MASKS}store = "sketch"\nerror = 0.000001') as proxy:
        grant(proxy, everyone)
        keys = direct.run("SELECT who, time::text, extract(minute FROM time)::int / 10 % 2 FROM readings")
        rows = [{"row": {"who": who, "time": time}, "private": ["pulse"][:odd]} for who, time, odd in keys]
        for start in range(0, len(rows), BATCH):
            proxy.post("/masks", {"table": "readings", "rows": rows[start : start + BATCH]})
        samples["a sketch"] = measure(stage, proxy, direct)
        [(size,)] = direct.run("SELECT pg_total_relation_size('pgconsent.sketched_rows')")
    for name, times in samples.items():
        report("A sum over 1M readings", {name: times, "neither": plain}, "ms")
    print(f"    knowing a row takes the sketch {size / len(rows):.0f} bytes in PostgreSQL")
