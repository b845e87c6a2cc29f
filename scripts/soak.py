#!/usr/bin/env python3
"""Runs many clients on loopback while consent is reloaded and server processes are killed.

Fails on a hidden row, a missing row, an unexpected error, a hang, or (from a minute on) memory that keeps growing.
"""

from __future__ import annotations

import asyncio
import random
import statistics
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass, field

import asyncpg
import rig

PATIENCE = 60
WIDTH = 60
#: Each returns the customers between $1 and $2 that it can see, by another plan.
STATEMENTS = [
    "SELECT id FROM customers WHERE id BETWEEN $1 AND $2",
    "SELECT id FROM customers WHERE id BETWEEN $1 AND $2 ORDER BY name LIMIT 1000",
    "SELECT id FROM customers WHERE id BETWEEN $1 AND $2 AND length(name)::text::int > 0 GROUP BY id",
    "SELECT customer_id FROM orders WHERE customer_id BETWEEN $1 AND $2",
    "SELECT DISTINCT customer_id FROM orders JOIN order_items ON order_id = id WHERE customer_id BETWEEN $1 AND $2",
]
#: Every fifth customer keeps changing their mind.
FLIP = "UPDATE consents SET granted = NOT granted WHERE purpose = 'support' AND customer_id % 5 = 0"
OPTED_IN = "SELECT customer_id FROM consents WHERE purpose = 'support' AND granted"
KILL = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()
ORDER BY random() LIMIT 5
"""
LOST = (asyncpg.PostgresConnectionError, asyncpg.OperatorInterventionError, ConnectionError)


@dataclass
class Soak:
    demo: rig.Demo
    #: Who is admitted before and after a flip.
    states: list[set[int]]
    end: float
    tally: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    memory: list[float] = field(default_factory=list)

    async def client(self, rng: random.Random) -> None:
        while time.monotonic() < self.end:
            connection = None
            try:
                connection = await asyncpg.connect(self.demo.proxy.url, timeout=PATIENCE, command_timeout=PATIENCE)
                for _ in range(rng.randint(1, 400)):
                    if time.monotonic() < self.end:
                        await self.ask(connection, rng)
            except TimeoutError:
                self.faults["a hang"] += 1
            except Exception as error:  # noqa: BLE001 (counted as a fault)
                if isinstance(error, LOST) or (connection and connection.is_closed()):
                    self.tally["lost connections"] += 1
                else:
                    self.faults[f"{type(error).__name__}: {error}"] += 1
            finally:
                if connection:
                    connection.terminate()

    async def ask(self, connection: asyncpg.Connection, rng: random.Random) -> None:
        sql, first = rng.choice(STATEMENTS), rng.randint(1, 5000)
        seen = {key for (key,) in await connection.fetch(sql, first, first + WIDTH)}
        right = [state.intersection(range(first, first + WIDTH + 1)) for state in self.states]
        self.tally["statements"] += 1
        if seen not in right:
            self.faults["a hidden row" if seen - right[0] - right[1] else f"a wrong answer to {sql}"] += 1

    def disturb(self) -> None:
        with self.demo.direct.connect() as direct:
            while time.monotonic() < self.end:
                direct.execute(FLIP)
                try:
                    self.demo.reload()
                    self.tally["reloads"] += 1
                except OSError as error:
                    self.faults[f"a reload failed: {error}"] += 1
                self.tally["killed server processes"] += direct.execute(KILL).rowcount
                resident = subprocess.check_output(["ps", "-o", "rss=", "-p", str(self.demo.process_id)])
                self.memory.append(int(resident) / 1024)
                time.sleep(1)

    async def run(self, clients: int) -> None:
        await asyncio.gather(asyncio.to_thread(self.disturb), *(self.client(random.Random(n)) for n in range(clients)))


def main() -> int:
    parser = rig.argument_parser(__doc__)
    parser.add_argument("--clients", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=300)
    arguments = parser.parse_args()
    with rig.demo(arguments.binary) as demo:
        states = []
        for _ in range(2):
            states.append({key for (key,) in demo.direct.run(OPTED_IN)})
            demo.direct.run(FLIP)
        soak = Soak(demo, states, time.monotonic() + arguments.seconds)
        asyncio.run(soak.run(arguments.clients))

    # The first quarter is warm-up, and in a run of under a minute so is the rest.
    quarter = max(1, len(soak.memory) // 4)
    early = statistics.median(soak.memory[quarter : 2 * quarter] or soak.memory)
    late = statistics.median(soak.memory[-quarter:])
    if arguments.seconds >= 60 and late > early * 1.2 + 5:
        soak.faults["growing memory"] += 1
    print(", ".join(f"{count:,} {what}" for what, count in soak.tally.items()))
    print(f"resident memory: {early:.0f} MiB in the second quarter, {late:.0f} MiB in the last")
    for fault, count in soak.faults.items():
        print(f"FAULT, {count} times: {fault}")
    return 1 if soak.faults or not soak.tally["statements"] else 0


if __name__ == "__main__":
    sys.exit(main())
