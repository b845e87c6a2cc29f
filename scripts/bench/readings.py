"""A million readings of a thousand people, under per-row masks and under sharing terms."""

from __future__ import annotations

import re

from rig import Login

from bench import people
from bench.stage import BATCH, Proxy, Stage
from bench.timing import latency, report, take_turns

PEOPLE = 1_000
SCHEMA = """
CREATE TABLE customers AS SELECT generate_series(1, {people}) AS id;
CREATE TABLE readings AS SELECT id AS who, timestamp '2026-01-01' + n * interval '3 s' AS time, n % 90 AS pulse
FROM customers, generate_series(1, {each}) n;
ALTER TABLE customers ADD PRIMARY KEY (id);
ALTER TABLE readings ADD PRIMARY KEY (who, time);
"""
#: Nobody gives terms for the second purpose.
PRIVACY = {"marketing": '"none"', "plain": '"none"'}
POLICY = (
    re.sub(r"(consent_query|refresh_interval) .*\n", "", people.subject("customers", "id", privacy=PRIVACY))
    + '[[tables]]\nname = "readings"\nsubject = "customer"\nkey = "who"\n'
)
MASKS = '[[row_masks]]\ntable = "readings"\ncolumns = ["pulse"]\n'
SUM = "SET max_parallel_workers_per_gather = 0;\nSET jit = off;\nSELECT sum({}) FROM readings"


def grant(proxy: Proxy, keys: range, terms: object = None, purpose: str = "marketing") -> None:
    event = {"subject": "customer", "purpose": purpose, "granted": True, "terms": terms}
    proxy.post("/consents", [{**event, "key": key} for key in keys])


def compare(stage: Stage, proxy: Proxy, direct: Login, case: str) -> None:
    """The peer sums an integer column that has no mask, under a purpose that has no terms."""
    grant(proxy, range(1, PEOPLE + 1), purpose="plain")
    direct.run("VACUUM (ANALYZE)")
    contenders = {
        case: latency(stage, proxy.under("marketing"), SUM.format("pulse")),
        "no masks or terms": latency(stage, proxy.under("plain"), SUM.format("who")),
    }
    report("A sum over 1M readings", take_turns(stage, contenders), "ms")


def masks_and_terms(stage: Stage) -> None:
    schema = SCHEMA.format(people=PEOPLE, each=people.size(stage, 1) // PEOPLE)
    direct, everyone = stage.database("readings", lambda login: login.run(schema)), range(1, PEOPLE + 1)
    with stage.proxy(direct, POLICY) as proxy:
        grant(proxy, everyone)
        for name, terms in [("a period", {"from": "2026-01-01T00:00:00Z"}), ("max_rows", {"max_rows": 100})]:
            grant(proxy, everyone[::10], terms)
            compare(stage, proxy, direct, f"a tenth give {name}")
    with stage.proxy(direct, f'{POLICY}{MASKS}store = "ranges"\ntime = "time"') as proxy:
        grant(proxy, everyone)
        ranges = [{"from": f"2026-01-01 00:{n}0", "private": ["pulse"][: n % 2]} for n in range(6)]
        for key in everyone:
            proxy.post("/masks", {"table": "readings", "key": key, "ranges": ranges})
        compare(stage, proxy, direct, "a log of ranges")
    with stage.proxy(direct, f'{POLICY}{MASKS}store = "sketch"\nerror = 0.000001') as proxy:
        grant(proxy, everyone)
        keys = direct.run("SELECT who, time::text, extract(minute FROM time)::int / 10 % 2 FROM readings")
        rows = [{"row": {"who": who, "time": time}, "private": ["pulse"][:odd]} for who, time, odd in keys]
        for start in range(0, len(rows), BATCH):
            proxy.post("/masks", {"table": "readings", "rows": rows[start : start + BATCH]})
        compare(stage, proxy, direct, "a sketch")
        [(size,)] = direct.run("SELECT pg_total_relation_size('pgconsent.sketched_rows')")
    print(f"    knowing a row takes the sketch {size / len(rows):.0f} bytes in PostgreSQL")
