"""TPC-H under personal constraints, beside the unconstrained queries and one NOT EXISTS for each constraint."""

from __future__ import annotations

import json
import random
import re
import statistics
import subprocess
from dataclasses import dataclass
from functools import partial

from bench import tpch
from bench.stage import BATCH, Proxy, Stage
from bench.timing import milliseconds, take_turns

SIZES = [50, 5_000, 500_000]
#: The longest that the baseline is tried at. Its text has to pass the proxy's limits.
BASELINE_SIZE = 5_000
#: The columns that each query asks for, which the baseline needs to know.
ASKED = {
    3: "c_mktsegment o_orderkey o_orderdate o_shippriority",
    10: "c_custkey c_name c_acctbal c_address c_phone c_comment o_custkey o_orderdate",
    13: "c_custkey o_custkey o_orderkey o_comment",
    18: "c_name c_custkey o_custkey o_orderkey o_orderdate o_totalprice",
}
HEADS = {
    "customer": ["c_custkey", "c_name", "c_mktsegment", "c_name, c_phone", "c_address, c_acctbal"],
    "orders": ["o_orderkey", "o_orderdate", "o_custkey, o_comment", "o_orderdate, o_totalprice", "o_clerk"],
}
KEYS = {"customer": "c_custkey", "orders": "o_orderkey"}


@dataclass(frozen=True)
class Partner:
    """A table that a constraint joins, and a column of it that the constraint fixes."""

    table: str
    join: str
    column: str
    values: tuple[str, ...]


ORDERS = Partner("orders", "p.o_custkey = c_custkey", "o_orderstatus", ("'F'", "'O'", "'P'"))
PARTNERS = {
    "customer": [None, ORDERS, Partner("nation", "p.n_nationkey = c_nationkey", "n_regionkey", tuple("01234"))],
    "orders": [
        None,
        Partner("lineitem", "p.l_orderkey = o_orderkey", "l_returnflag", ("'A'", "'N'", "'R'")),
        Partner("customer", "p.c_custkey = o_custkey", "c_mktsegment", ("'BUILDING'", "'MACHINERY'", "'HOUSEHOLD'")),
    ],
}
# A boolean constraint with a join would remove its partner's rows too, and with a nation, everyone in it.
SHAPES = [
    *((table, head, partner) for table in KEYS for head in HEADS[table] for partner in PARTNERS[table]),
    *((table, "", None) for table in KEYS),
    *(
        ("customer", head, ORDERS)
        for head in ["c_name, o_totalprice", "c_phone, o_orderdate", "c_mktsegment, o_orderdate"]
    ),
]


@dataclass(frozen=True)
class Constraint:
    table: str
    head: str
    partner: Partner | None
    key: int
    value: str

    @property
    def spans_tables(self) -> bool:
        return self.table == "customer" and "o_" in self.head

    def never(self) -> str:
        own = f"{KEYS[self.table]} = {self.key}"
        if not self.partner:
            return f"SELECT {self.head} FROM {self.table} WHERE {own}"
        return f"SELECT {self.head} FROM {self.table}, {self.partner.table} p WHERE {own} AND {self.joined()}"

    def joined(self) -> str:
        return f"{self.partner.join} AND p.{self.partner.column} = {self.value}" if self.partner else "true"

    def not_exists(self) -> str:
        source = f"FROM {self.partner.table} p" if self.partner else ""
        same_row = "AND p.o_orderkey = orders.o_orderkey" if self.spans_tables else ""
        return f"NOT EXISTS (SELECT {source} WHERE {KEYS[self.table]} = {self.key} AND {self.joined()} {same_row})"


def draw(count: int, keys: dict[str, list[int]]) -> list[Constraint]:
    chance = random.Random(1)
    drawn: dict[Constraint, None] = {}
    while len(drawn) < count:
        table, head, partner = chance.choice(SHAPES)
        value = chance.choice(partner.values) if partner else ""
        drawn[Constraint(table, head, partner, chance.choice(keys[table]), value)] = None
    return list(drawn)


def baseline(number: int, sql: str, constraints: list[Constraint]) -> str:
    asked = set(ASKED[number].split())
    applying = [each for each in constraints if set(re.findall(r"\w+", each.head)) <= asked]
    joint = "".join(f"{each.not_exists()} AND " for each in applying if each.spans_tables)
    sql = sql.replace("where", f"where {joint}", 1)
    for table in KEYS:
        tests = [each.not_exists() for each in applying if each.table == table and not each.spans_tables]
        narrowed = f"(SELECT * FROM {table} WHERE {' AND '.join(tests) or 'true'}) {table}"
        sql = re.sub(rf"\b{table}\b(?![.] ?| p )", narrowed, sql, count=1)
    return sql


def explain(stage: Stage, texts: list[str]) -> list[dict[str, str]]:
    command = [stage.binary, "explain", "--config", str(stage.folder / "pgconsent.toml"), "--purpose", "marketing"]
    lines = "".join(f"{json.dumps(text)}\n" for text in texts)
    output = subprocess.run([*command, "--json"], input=lines, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def rewriting_time(stage: Stage, sql: str) -> float:
    """Milliseconds for one plan, without the plan cache. The command's own start is taken off."""
    few, many = (milliseconds(partial(explain, stage, [sql] * times)) for times in (1, 1001))
    return (many - few) / 1000


def post(proxy: Proxy, constraints: list[Constraint]) -> None:
    for start in range(0, len(constraints), BATCH):
        proxy.post("/constraints", [{"never": each.never()} for each in constraints[start : start + BATCH]])


def personal(stage: Stage) -> None:
    direct = tpch.load(stage)
    keys = {table: [key for (key,) in direct.run(f"SELECT {KEYS[table]} FROM {table} ORDER BY 1")] for table in KEYS}
    sizes = [size if size <= BASELINE_SIZE else int(size * stage.scale) for size in SIZES]
    constraints = draw(max(sizes), keys)
    queries = {number: sql for number, sql in tpch.queries().items() if number in (stage.queries or ASKED)}
    with stage.proxy(direct, tpch.POLICY) as proxy, proxy.under("marketing").connect() as own, direct.connect() as bare:
        # Planned while the store has no constraints, and then sent past the proxy.
        unconstrained = {number: explain(stage, [sql])[0]["sql"] for number, sql in queries.items()}
        baselines = {
            (size, number): explain(stage, [baseline(number, sql, constraints[:size])])[0]["sql"]
            for size in sizes
            for number, sql in queries.items()
            if size <= BASELINE_SIZE
        }
        for connection in (own, bare):
            connection.execute(f"SET statement_timeout = '{tpch.CUT_OFF_SECONDS}s'; {tpch.ONE_WORKER}".encode())
        print(f"TPC-H under constraints of {len(SHAPES)} shapes: median ms; ratios to unconstrained; * was cut off")
        for previous, size in zip([0, *sizes], sizes, strict=False):
            posting = milliseconds(partial(post, proxy, constraints[previous:size]))
            direct.run("VACUUM (ANALYZE) pgconsent.constants")
            print(f"  {size:,} constraints; the last {size - previous:,} were posted in {posting / 1000:.1f} s")
            for number, sql in queries.items():
                answers: list[list[str]] = []
                contenders = {
                    "own": partial(tpch.timed, own, sql, answers),
                    "plain": partial(tpch.timed, bare, unconstrained[number], []),
                }
                samples = take_turns(stage, contenders)
                own_time, plain = map(statistics.median, samples.values())
                peer = "not run"
                if text := baselines.get((size, number)):
                    time = tpch.timed(bare, text, answers)
                    peer = f"{time / plain:.2f}{'*' if time == tpch.CUT_OFF_SECONDS * 1000 else ''}"
                if any(answer != answers[0] for answer in answers):
                    raise SystemExit(f"Q{number}: pgconsent and the baseline disagree")
                print(
                    f"    Q{number:<2} {plain:5.0f}  pgconsent {own_time / plain:.2f} ({min(samples['own']) / plain:.2f}"
                    f" to {max(samples['own']) / plain:.2f})  baseline {peer}"
                    f"  {len(explain(stage, [sql])[0]['constraints'])} shapes apply"
                    f"  rewriting {rewriting_time(stage, sql):.2f} ms",
                    flush=True,
                )
