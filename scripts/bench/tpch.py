"""TPC-H, with customer, orders and lineitem protected. The data and the queries come from the tpchgen project."""

from __future__ import annotations

import contextlib
import json
import re
import statistics
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import psycopg
from rig import ROOT, Login

from bench import people
from bench.ratio import Ratio
from bench.stage import Proxy, Stage, program
from bench.timing import latency, milliseconds, report, take_turns

PUBLIC = ["region", "nation", "part", "supplier", "partsupp"]
CUT_OFF_SECONDS = 15
ONE_WORKER = "SET max_parallel_workers_per_gather = 0; SET jit = off"
#: The specification's validation parameters, for the queries that read a protected table.
PARAMETERS = {
    1: "90",
    3: "BUILDING|1995-03-15",
    4: "1993-07-01",
    5: "ASIA|1994-01-01",
    6: "1994-01-01|0.06|24",
    7: "FRANCE|GERMANY",
    8: "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    9: "green",
    10: "1993-10-01",
    12: "MAIL|SHIP|1994-01-01",
    13: "special|requests",
    14: "1995-09-01",
    15: "1996-01-01",
    17: "Brand#23|MED BOX",
    18: "300",
    19: "Brand#12|Brand#23|Brand#34|1|10|20",
    20: "forest|1994-01-01|CANADA",
    21: "SAUDI ARABIA",
    22: "13|31|23|29|30|18|17",
}
POLICY = f"""public_tables = {PUBLIC}
{people.subject("customer", "c_custkey")}
[[tables]]
name = "orders"
subject = "customer"
key = "o_custkey"
[[tables]]
name = "lineitem"
via = {{ column = "l_orderkey", table = "orders", references = "o_orderkey" }}
"""
LINEITEM_SECURITY = """
ALTER TABLE lineitem ENABLE ROW LEVEL SECURITY;
CREATE POLICY consent ON lineitem USING (EXISTS (SELECT FROM orders WHERE o_orderkey = l_orderkey));
"""


def fill(login: Login, tables: list[str], scale: float, share: int, *, uuids: bool = False) -> None:
    schema = (ROOT / "tests/answers/tpch.sql").read_text()
    unindexed, _, indexes = schema.partition("CREATE INDEX")
    login.run(unindexed)
    for table in tables:
        generate = ["tpchgen-cli", "--scale-factor", str(scale), "--tables", table, "--stdout"]
        with subprocess.Popen(generate, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as rows:
            load = [program("psql"), "-Xqc", f"COPY {table} FROM STDIN (DELIMITER '|')", login.url]
            subprocess.run(load, stdin=rows.stdout, check=True)
    login.run(
        "CREATE TABLE consents AS SELECT c_custkey AS customer_id, 'marketing' AS purpose, "
        f"abs(hashint4(c_custkey) % 100) < {share} AS granted FROM customer"
    )
    if uuids:
        for table, key in [("customer", "c_custkey"), ("orders", "o_custkey"), ("consents", "customer_id")]:
            login.run(f"ALTER TABLE {table} ALTER {key} TYPE uuid USING md5({key}::text)::uuid")
    login.run(
        f"CREATE INDEX {indexes}"
        + people.row_security({"customer": "c_custkey", "orders": "o_custkey"})
        + LINEITEM_SECURITY
    )


def load(stage: Stage, *, uuids: bool = False) -> Login:
    tables = [*PUBLIC, "customer", "orders", "lineitem"]
    name = "tpch_uuid" if uuids else "tpch"
    return stage.database(name, partial(fill, tables=tables, scale=stage.scale, share=70, uuids=uuids))


def queries() -> dict[int, str]:
    metadata = json.loads(subprocess.check_output(["cargo", "metadata", "--format-version=1"], cwd=ROOT))
    [manifest] = (package["manifest_path"] for package in metadata["packages"] if package["name"] == "tpchgen")
    source = Path(manifest).with_name("src").joinpath("q_and_a/queries.rs").read_text()
    texts = {int(number): sql for number, sql in re.findall(r'const Q(\d+): &str = r#"(.*?)"#', source, re.DOTALL)}
    filled = {}
    for number, parameters in PARAMETERS.items():
        sql = texts[number].replace(" day (3)", " day").replace("revenue:s", "revenue")
        sql = re.sub(r"create view (.*?) as(.*?);(.*?);.*", r"with \1 as (\2) \3", sql, flags=re.DOTALL)
        for index, value in reversed(list(enumerate(parameters.split("|"), 1))):
            sql = sql.replace(f":{index}", value)
        filled[number] = sql
    return filled


def timed(connection: psycopg.Connection[Any], sql: str, answers: list[list[str]]) -> float:
    with contextlib.suppress(psycopg.errors.QueryCanceled):
        return milliseconds(lambda: answers.append(sorted(map(repr, connection.execute(sql.encode(), prepare=False)))))
    return CUT_OFF_SECONDS * 1000


def race(stage: Stage, direct: Login, title: str, settings: str) -> None:
    with stage.proxy(direct, POLICY) as proxy:
        race_through(proxy, stage, direct, title, settings)


def race_through(proxy: Proxy, stage: Stage, direct: Login, title: str, settings: str) -> None:
    with contextlib.ExitStack() as stack:
        logins = [proxy.under("marketing"), direct, people.secured(direct)]
        own, unprotected, secured = connections = [stack.enter_context(login.connect()) for login in logins]
        for connection in connections:
            connection.execute(f"SET statement_timeout = '{CUT_OFF_SECONDS}s'; {settings}".encode())
        unprotected.execute("SELECT count(*) FROM lineitem, (SELECT count(*) FROM orders) o")
        print(f"{title}: median ms; row security and pgconsent over unprotected; * was cut off")
        ratios = []
        for number, sql in queries().items():
            if stage.queries and number not in stage.queries:
                continue
            answers: list[list[str]] = []
            contenders = {"own": partial(timed, own, sql, answers), "plain": partial(timed, unprotected, sql, [])}
            samples = take_turns(stage, contenders)
            # Row security is slow enough for one run to do.
            plain, peer = statistics.median(samples["plain"]), timed(secured, sql, answers)
            if any(answer != answers[0] for answer in answers):
                raise SystemExit(f"Q{number}: pgconsent and row security disagree")
            ratio = Ratio.of(*samples.values())
            ratios.append((ratio.mean, peer / plain))
            cut = "*" if peer == CUT_OFF_SECONDS * 1000 else " "
            print(f"    Q{number:<2} {plain:7.0f} {peer / plain:6.2f}{cut} {ratio}", flush=True)
        own_mean, peer_mean = map(statistics.geometric_mean, zip(*ratios, strict=True))
        print(
            f"    geometric mean {own_mean:.2f}, row security {peer_mean:.2f}: {peer_mean / own_mean:.2f} times faster"
        )


def one_worker(stage: Stage) -> None:
    race(stage, load(stage), "TPC-H, one worker, no JIT", ONE_WORKER)


def with_uuids(stage: Stage) -> None:
    race(stage, load(stage, uuids=True), "TPC-H with uuids for customers' keys, one worker, no JIT", ONE_WORKER)


def server_defaults(stage: Stage) -> None:
    race(stage, load(stage), "TPC-H, default parallelism and JIT", "")


def customers_under_noise(stage: Stage) -> None:
    direct = stage.database("customers", partial(fill, tables=["customer"], scale=7 * stage.scale, share=55))
    privacy = {"marketing": '{ mechanism = "geometric", epsilon = 8 }'}
    with stage.proxy(direct, people.subject("customer", "c_custkey", privacy=privacy)) as proxy:
        logins = {"pgconsent": proxy.under("marketing"), "direct": direct}
        before = proxy.kilobytes()
        contenders = {name: latency(stage, login, "SELECT * FROM customer") for name, login in logins.items()}
        report("TPC-H customer at scale 7, 55% opted in, geometric ε = 8", take_turns(stage, contenders), "ms")
        seen = {row[0] for row in logins["pgconsent"].run("SELECT * FROM customer")}
        opted_in = {key for (key,) in direct.run("SELECT customer_id FROM consents WHERE granted")}
        print(f"    {len(seen - opted_in)} opt-outs returned, {1 - len(seen) / len(opted_in):.1%} of opt-ins withheld")
        print(f"    the proxy's memory: {before:,} KB before, {proxy.kilobytes():,} KB after")
