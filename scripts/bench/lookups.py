"""Short statements from eight clients."""

from __future__ import annotations

import contextlib

from rig import Login

from bench import people
from bench.clients import warm_clients
from bench.stage import Stage
from bench.timing import report, take_turns


def compare(stage: Stage, title: str, script: str, mode: str, logins: dict[str, Login], millions: int = 1) -> None:
    # After that many, each server process has touched nearly all the memory that holds the table.
    warm_up = people.size(stage, millions) // 16
    with contextlib.ExitStack() as stack:
        contenders = {
            name: stack.enter_context(warm_clients(stage, login, script, mode, warm_up)).take_turn
            for name, login in logins.items()
        }
        report(f"{title}, {mode}", take_turns(stage, contenders), "a second")


def warm(direct: Login) -> None:
    direct.run(
        "CREATE EXTENSION IF NOT EXISTS pg_prewarm; SELECT count(pg_prewarm(oid)) FROM pg_class "
        "WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'i')"
    )


def point(stage: Stage, millions: int) -> str:
    return f"\\set id random(1, {people.size(stage, millions)})\nSELECT name, email FROM customers WHERE id = :id"


def points(stage: Stage, sizes: tuple[int, ...] = (1, 10)) -> None:
    for millions in sizes:
        direct = people.load(stage, millions)
        with stage.proxy(direct, people.policy()) as proxy, stage.bouncer(direct) as bouncer:
            warm(direct)
            logins = {"pgconsent": proxy.under("marketing"), "PgBouncer": bouncer, "direct": direct}
            for mode in ("prepared", "simple"):
                compare(stage, f"Point lookups, {millions}M subjects", point(stage, millions), mode, logins, millions)


def short_aggregate(stage: Stage) -> None:
    for millions in (1, 10):
        direct = people.load(stage, millions)
        buyer = f"random(1, {int(people.BUYERS * stage.scale)}) * {millions * 1_000_000 // people.BUYERS}"
        script = f"\\set id {buyer}\nSELECT count(*), sum(total) FROM orders WHERE customer_id = :id"
        with stage.proxy(direct, people.policy()) as proxy, stage.bouncer(direct) as bouncer:
            warm(direct)
            logins = {"pgconsent": proxy.under("marketing"), "row security, PgBouncer": people.secured(bouncer)}
            for mode in ("prepared", "simple"):
                compare(stage, f"One customer's orders, {millions}M subjects", script, mode, logins, millions)
