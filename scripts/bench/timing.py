"""Takes turns among contenders until their ratios are settled, and prints the result."""

from __future__ import annotations

import re
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping

from rig import Login

from bench.ratio import Ratio
from bench.stage import Stage, program

Samples = dict[str, list[float]]


class Sample(float):
    """A figure that also knows the CPU time that a proxy spent on each statement, if one stood in between."""

    cpu_seconds: float | None = None

    def costing(self, cpu_seconds: float | None) -> Sample:
        self.cpu_seconds = cpu_seconds
        return self


def take_turns(stage: Stage, contenders: Mapping[str, Callable[[], float]]) -> Samples:
    """Every other round goes backwards, so that a drift of the machine favours nobody."""
    samples: Samples = {name: [] for name in contenders}
    own, *others = samples.values()
    order, deadline = list(contenders), time.monotonic() + stage.patience
    while len(own) < stage.rounds or (
        time.monotonic() < deadline and not all(Ratio.of(own, other).is_settled for other in others)
    ):
        for name in order:
            samples[name].append(contenders[name]())
        order.reverse()
    return samples


def spread(values: list[float], digits: int = 2) -> str:
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def cpu_time(values: list[float]) -> str:
    costs = [value.cpu_seconds for value in values if isinstance(value, Sample) and value.cpu_seconds is not None]
    if not costs:
        return ""
    cost = statistics.median(costs)
    return f"  {f'{cost * 1e6:.1f} µs' if cost < 1e-3 else f'{cost * 1e3:,.1f} ms'} of its CPU time a statement"


def report(title: str, samples: Samples, unit: str) -> None:
    """The first contender is pgconsent. Each pair is taken within one round."""
    own = next(iter(samples.values()))
    print(title)
    for name, values in samples.items():
        figure = f"{spread(values, 0 if min(values) > 100 else 2)} {unit}{cpu_time(values)}"
        ratio = "" if values is own else f"  pgconsent / this = {Ratio.of(own, values)}"
        print(f"    {name:<32} {figure}{ratio}", flush=True)


def milliseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1000


def cpu_meter(stage: Stage, login: Login) -> Callable[[int], float | None]:
    """Divides the CPU time that the login's proxy spends from now on among a number of statements."""
    if not (clock := stage.cpu_clocks.get(login.port)):
        return lambda _: None
    before = time.clock_gettime(clock)
    return lambda statements: (time.clock_gettime(clock) - before) / statements


def pgbench(stage: Stage, login: Login, script: str, *options: str) -> Sample:
    """Statements a second."""
    path = stage.folder / "script.sql"
    path.write_text(f"{script};\n")
    command = [program("pgbench"), "--no-vacuum", "--file", str(path), *options, login.url]
    cpu_seconds = cpu_meter(stage, login)
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    [rate] = re.findall(r"tps = ([\d.]+)", output)
    [count] = re.findall(r"actually processed: (\d+)", output)
    return Sample(rate).costing(cpu_seconds(int(count)))


def latency(stage: Stage, login: Login, sql: str, times: int = 2) -> Callable[[], float]:
    """Milliseconds until libpq holds the whole result."""

    def measure() -> float:
        rate = pgbench(stage, login, sql, "--transactions", str(times))
        return Sample(1000 / rate).costing(rate.cpu_seconds)

    return measure


def copy_time(login: Login, sql: str) -> Callable[[], float]:
    command = [program("psql"), "--no-psqlrc", "--command", sql, login.url]
    return lambda: milliseconds(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))
