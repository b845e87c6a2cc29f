"""Building, starting, and holding connections."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import time
from pathlib import Path

from rig import Login

from bench import people
from bench.stage import BATCH, Proxy, Stage
from bench.timing import copy_time, milliseconds, report, spread, take_turns

NOISES = ['"none"', '{ mechanism = "one-sided", epsilon = 2.5 }', '{ mechanism = "geometric", epsilon = 8 }']


def first_build(stage: Stage, direct: Login, config: Path) -> tuple[float, int]:
    """Its milliseconds, and its peak memory in megabytes."""
    direct.run("DROP SCHEMA IF EXISTS pgconsent CASCADE")
    started = time.perf_counter()
    with subprocess.Popen([stage.binary, "build", "--config", config], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the build failed")
    return (time.perf_counter() - started) * 1000, usage.ru_maxrss // 1024


def build(stage: Stage) -> None:
    direct = people.load(stage, 10)
    peaks = []
    for noise in NOISES:
        config = stage.configure(direct, people.policy(privacy={"marketing": noise}), 1, 2)

        def measure(config: Path = config) -> float:
            duration, megabytes = first_build(stage, direct, config)
            peaks.append(megabytes)
            return duration

        contenders = {"pgconsent": measure, "COPY": copy_time(direct, f"COPY ({people.CONSENT}) TO STDOUT")}
        report(f"Building for 10M subjects, privacy = {noise}", take_turns(stage, contenders), "ms")
        print(f"    at most {max(peaks[-stage.rounds :])} MB")


def read_bases(stage: Stage) -> None:
    """Each reading finds a thousand new people. One in a hundred has objected."""
    count = people.size(stage, 10)
    opt_out = '"none"\nbasis = "opt-out"'
    by_row = f'{opt_out}\nbasis_when = [{{ condition = "points < 300", basis = "consent" }}]'
    objection = {"subject": "customer", "purpose": "marketing", "granted": False}
    cases = [
        ("opt-out", opt_out, False),
        ("an erasure", opt_out, True),
        ("by row", by_row, True),
        ("uuid", opt_out, False),
    ]
    for name, basis, erases in cases:
        keys = "uuid" if name == "uuid" else "int"
        direct, key = people.load(stage, 10, keys), people.KEY_OF_N[keys]
        policy = re.sub(r"consent_query .*\n", "", people.policy(privacy={"marketing": basis}))
        with stage.proxy(direct, policy) as proxy:
            objectors = direct.run(f"SELECT {key}::text FROM generate_series(1, {count}, 100) n")
            for first in range(0, len(objectors), BATCH):
                proxy.post("/consents", [{**objection, "key": one} for (one,) in objectors[first : first + BATCH]])
            if erases:
                direct.run("INSERT INTO pgconsent.tombstones VALUES (sha256(''), now())")
            newcomers: list[str] = []

            def read(
                proxy: Proxy = proxy, direct: Login = direct, key: str = key, added: list[str] = newcomers
            ) -> float:
                first = count + 1000 * len(added)
                added.append(f"SELECT {key} FROM generate_series({first + 1}, {first + 1000}) n")
                direct.run(f"INSERT INTO customers (id) {added[-1]}")
                return milliseconds(lambda: proxy.post("/refresh", {"subject": "customer"}))

            contenders = {"pgconsent": read, "COPY": copy_time(direct, "COPY customers (id) TO STDOUT")}
            try:
                report(f"A reading of 10M subjects, {name}", take_turns(stage, contenders), "ms")
                print(f"    at most {proxy.kilobytes('VmHWM') // 1024} MB")
            finally:
                direct.run(f"DELETE FROM customers WHERE id IN ({' UNION ALL '.join(newcomers)})")


def start(stage: Stage) -> None:
    direct = people.load(stage, 10)
    # A fifth opt in to each purpose, which is enough for the largest encoding.
    consent = (
        "SELECT id AS key, 'p' || (id + n) % 10 AS purpose, true AS granted FROM customers, generate_series(0, 1) n"
    )
    policy = people.policy(consent, {f"p{number}": '"none"' for number in range(10)})
    with stage.proxy(direct, policy):
        pass
    seconds = []
    for _ in range(stage.rounds):
        with stage.proxy(direct, policy, builds=False) as proxy:
            seconds.append(proxy.seconds_to_ready)
            memory = proxy.kilobytes() // 1024
    print(f"Start to ready, 10M subjects and 10 purposes: {spread(seconds)} s, in {memory} MB")


def idle_connections(stage: Stage) -> None:
    count = 400
    with stage.proxy(people.load(stage, 1), people.policy()) as proxy, contextlib.ExitStack() as stack:

        def open_and_use(connections: int) -> int:
            for _ in range(connections):
                connection = stack.enter_context(proxy.under("marketing").connect())
                connection.execute("SELECT * FROM customers WHERE id < 3000").fetchall()
            return proxy.kilobytes()

        # The first ones take up the memory that the build left free.
        before = open_and_use(100)
        print(f"An idle connection, after a large result: {(open_and_use(count) - before) / count:.1f} KB")
