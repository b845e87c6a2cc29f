"""Takes turns among contenders, and prints medians with their spread."""

from __future__ import annotations

import re
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping

from rig import Login

from bench.stage import Stage, program

Samples = dict[str, list[float]]


def take_turns(stage: Stage, contenders: Mapping[str, Callable[[], float]]) -> Samples:
    samples: Samples = {name: [] for name in contenders}
    for _ in range(stage.rounds):
        for name, measure in contenders.items():
            samples[name].append(measure())
    return samples


def spread(values: list[float], digits: int = 2) -> str:
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def report(title: str, samples: Samples, unit: str) -> None:
    """The first contender is pgconsent. Each ratio is taken within one round."""
    own = next(iter(samples.values()))
    print(title)
    for name, values in samples.items():
        ratio = (
            "" if values is own else f"  pgconsent / this = {spread([a / b for a, b in zip(own, values, strict=True)])}"
        )
        print(f"    {name:<32} {spread(values, 0 if min(values) > 100 else 2)} {unit}{ratio}", flush=True)


def milliseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1000


def pgbench(stage: Stage, login: Login, script: str, *options: str) -> float:
    """Statements a second."""
    path = stage.folder / "script.sql"
    path.write_text(f"{script};\n")
    command = [program("pgbench"), "--no-vacuum", "--file", str(path), *options, login.url]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    [rate] = re.findall(r"tps = ([\d.]+)", output)
    return float(rate)


def latency(stage: Stage, login: Login, sql: str, times: int = 2) -> Callable[[], float]:
    """Milliseconds until libpq holds the whole result."""
    return lambda: 1000 / pgbench(stage, login, sql, "--transactions", str(times))


def copy_time(login: Login, sql: str) -> Callable[[], float]:
    command = [program("psql"), "--no-psqlrc", "--command", sql, login.url]
    return lambda: milliseconds(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))
