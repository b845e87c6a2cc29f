#!/usr/bin/env python3
"""Runs examples/spark through two proxies, one on a primary and one on its replica, while people withdraw.

A read must lie between two answers from a copy of the shop: the one without the people whose withdrawal was acknowledged
before the read began, and the one without all whose withdrawal was sent before it ended.
"""

from __future__ import annotations

import contextlib
import random
import re
import runpy
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import rig
from clients.heavy import replicated
from clients.heavy.replicated import Node
from pyspark.sql import DataFrame

ROUNDS = 5
SECONDS_BETWEEN_WITHDRAWALS = 0.05
SINCE_MARCH = "FROM orders WHERE placed_on >= '2026-03-01'"
#: How Spark writes that condition, and a partition's bound.
PREDICATE = "\"placed_on\" >= '2026-03-01'"
BOUND = re.compile(r'"customer_id" (<|>=) \d+')
DELETE_HIDDEN = """
DROP TABLE order_items;
DELETE FROM orders WHERE customer_id IN (SELECT customer_id FROM consents WHERE purpose = 'marketing' AND NOT granted)
"""

#: How often each row came, or each group's count.
Answer = Counter[tuple[Any, ...]]


@dataclass(frozen=True)
class Read:
    name: str
    frame: DataFrame
    #: The same query for the copy.
    sql: str
    #: The last column counts the rows of a group.
    is_grouped: bool
    #: What the servers must get besides the predicate and a partition's bounds, and the plan that it gets.
    pushed: Sequence[str]
    plan: str

    def answer(self, rows: Iterable[Sequence[Any]]) -> Answer:
        if not self.is_grouped:
            return Counter(map(tuple, rows))
        groups = [(tuple(group), count) for *group, count in rows]
        require(len(dict(groups)) == len(groups), f"{self.name}: a group came twice")
        return Counter(dict(groups))

    def run(self) -> Answer:
        # A frame that has been collected would answer from its shuffle files.
        return self.answer(self.frame.select("*").collect())


@dataclass
class Consent:
    """Withdraws people, and says what the copy answers without them."""

    nodes: Sequence[Node]
    copy: rig.Login
    admitted: list[int]
    sent: list[int] = field(default_factory=list)
    acknowledged: list[int] = field(default_factory=list)

    def withdraw(self) -> None:
        customer = self.admitted.pop()
        self.sent.append(customer)
        self.nodes[len(self.sent) % len(self.nodes)].record([customer], granted=False)
        self.acknowledged.append(customer)

    @contextlib.contextmanager
    def withdrawing(self) -> Iterator[None]:
        is_over = threading.Event()

        def keep_withdrawing() -> None:
            while not is_over.wait(SECONDS_BETWEEN_WITHDRAWALS):
                self.withdraw()

        with ThreadPoolExecutor() as pool:
            withdrawals = pool.submit(keep_withdrawing)
            try:
                yield
            finally:
                is_over.set()
            withdrawals.result()

    def reference(self, read: Read, without: list[int]) -> Answer:
        with self.copy.connect() as connection, connection.transaction(force_rollback=True):
            connection.execute("DELETE FROM orders WHERE customer_id = ANY (%s)", [without])
            return read.answer(connection.execute(read.sql.encode()))

    def check(self, read: Read) -> bool:
        """Runs the read, and tells whether its answer differs from both of its bounds."""
        gone_before = self.acknowledged.copy()
        got = read.run()
        gone_after = self.sent.copy()
        most, least = self.reference(read, gone_before), self.reference(read, gone_after)
        require(bool(least), f"{read.name}: nothing to compare")
        require(got <= most, f"{read.name}: hidden or repeated: {(got - most).most_common(5)}")
        require(least <= got, f"{read.name}: missing: {(least - got).most_common(5)}")
        return got not in (most, least)


def require(holds: bool, problem: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {problem}")


def grant_consent(primary: Node, replica: Node) -> Consent:
    replace(primary.direct, database="postgres").run("CREATE DATABASE reference")
    copy = replace(primary.direct, database="reference")
    copy.run((rig.ROOT / "config/demo/shop.sql").read_text() + DELETE_HIDDEN)
    admitted = [key for (key,) in copy.run("SELECT customer_id FROM consents WHERE purpose = 'marketing' AND granted")]
    primary.record(admitted, granted=True)
    random.Random(1).shuffle(admitted)
    return Consent((primary, replica), copy, admitted)


def check_at_rest(consent: Consent, read: Read, partitions: int) -> None:
    """With no withdrawal under way, the bounds are equal. The logs must show one statement for each partition."""

    def statements(node: Node) -> list[str]:
        parts = [PREDICATE, *read.pushed]
        return [line for line in node.statements() if BOUND.search(line) and all(part in line for part in parts)]

    def accesses(node: Node) -> int:
        wanted = {"tables": ["public.orders"], "purpose": ["marketing"], "plan": read.plan, "outcome": "ok"}
        return sum(wanted.items() <= access.items() for access in node.accesses())

    earlier = {node: (len(statements(node)), accesses(node)) for node in consent.nodes}
    for _ in range(ROUNDS):
        consent.check(read)
    counts = [len(statements(node)) - earlier[node][0] for node in consent.nodes]
    require(all(counts) and sum(counts) == ROUNDS * partitions, f"{read.name}: the servers got {counts} statements")
    replicated.wait_until(
        "the access logs have those statements",
        lambda: all(accesses(node) - earlier[node][1] >= n for node, n in zip(consent.nodes, counts, strict=True)),
    )
    print(f"{read.name}: equal to the copy, by {counts[0]} statements on the primary and {counts[1]} on the replica")


def check_during_withdrawals(consent: Consent, read: Read) -> None:
    earlier = len(consent.sent)
    with consent.withdrawing():
        mixed = sum(consent.check(read) for _ in range(ROUNDS))
    require(mixed > 0, f"{read.name}: no withdrawal fell between two partitions")
    withdrawals = len(consent.sent) - earlier
    print(f"{read.name}: {ROUNDS} reads within their bounds, {mixed} of them strictly, amid {withdrawals} withdrawals")


def check_lagging_replica(consent: Consent, read: Read, replica: Node) -> None:
    """The replica lacks a withdrawal until it has refused a partition, which Spark must then read again."""
    earlier = len(replica.accesses())

    def refusals() -> int:
        return sum(access.get("sqlstate") == "55000" for access in replica.accesses()[earlier:])

    def read_until_refused() -> None:
        while not refusals():
            consent.check(read)

    replica.direct.run("SELECT pg_wal_replay_pause()")
    state = "SELECT pg_get_wal_replay_pause_state()"
    replicated.wait_until("the replica has paused", lambda: replica.direct.run(state) == [("paused",)])
    consent.withdraw()
    with ThreadPoolExecutor() as pool:
        reads = pool.submit(read_until_refused)
        try:
            replicated.wait_until("the replica refuses", lambda: refusals() > 0 or reads.done())
        finally:
            replica.direct.run("SELECT pg_wal_replay_resume()")
        reads.result()
    print(f"{read.name}: equal to the copy, though the lagging replica refused {refusals()} of its statements")


def main() -> None:
    binary = rig.argument_parser(__doc__).parse_args().binary
    example = runpy.run_path(str(rig.ROOT / "examples/spark/orders.py"))
    with replicated.shop(binary) as (primary, replica):
        consent = grant_consent(primary, replica)
        proxies = [f"127.0.0.1:{node.proxy.port}" for node in consent.nodes]
        with example["start"](proxies, replicated.USER, replicated.PASSWORD) as spark:
            spark.sparkContext.setLogLevel("OFF")
            orders = example["orders_since_march"](spark)
            reads = [Read("rows", orders, f"SELECT * {SINCE_MARCH}", False, [], "stream")]
            for column in ("placed_on", "customer_id"):
                frame, sql = example["count_by"](orders, column), f"SELECT {column}, count(*) {SINCE_MARCH} GROUP BY 1"
                pushed = ['COUNT("id")', f'GROUP BY "{column}"']
                reads.append(Read(f"counts by {column}", frame, sql, True, pushed, "pushdown"))
            for read in reads:
                check_during_withdrawals(consent, read)
                check_at_rest(consent, read, int(example["PARTITIONS"]["numPartitions"]))
            check_lagging_replica(consent, reads[0], replica)
    print("spark: ok")


if __name__ == "__main__":
    main()
