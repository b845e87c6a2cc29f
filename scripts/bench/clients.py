"""pgbench clients that stay connected from one turn to the next.

A new server process takes a page fault for each part of the shared buffers that it first touches. PgBouncer keeps its
processes, so clients that connected anew for each turn would measure those faults for every contender but PgBouncer.
"""

from __future__ import annotations

import contextlib
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rig import Login

from bench.stage import Stage, program
from bench.timing import Sample, cpu_meter

CLIENTS = ("--client=8", "--jobs=2")
TURN_SECONDS = 0.5
#: pgbench wants to know when to end, but is ended before.
A_DAY = 86_400


@dataclass
class Clients:
    stage: Stage
    login: Login
    process: subprocess.Popen[bytes]
    #: pgbench writes a line here for each statement, about a hundred at a time.
    logs: Path

    def take_turn(self) -> Sample:
        """Statements a second."""
        sizes = {log: log.stat().st_size for log in self.logs.glob("log.*")}
        cpu_seconds, started = cpu_meter(self.stage, self.login), time.perf_counter()
        self.process.send_signal(signal.SIGCONT)
        time.sleep(TURN_SECONDS)
        self.process.send_signal(signal.SIGSTOP)
        seconds, count = time.perf_counter() - started, 0
        for log in self.logs.glob("log.*"):
            with log.open("rb") as lines:
                lines.seek(sizes.get(log, 0))
                count += lines.read().count(b"\n")
        if self.process.poll() is not None or (self.logs / "errors").stat().st_size:
            raise SystemExit(f"pgbench failed: {(self.logs / 'errors').read_text()}")
        return Sample(count / seconds).costing(cpu_seconds(max(count, 1)))


@contextlib.contextmanager
def warm_clients(stage: Stage, login: Login, script: str, mode: str, statements: int) -> Iterator[Clients]:
    """Clients that have already run so many statements."""
    with tempfile.TemporaryDirectory() as name, (Path(name) / "errors").open("w") as errors:
        logs = Path(name)
        (logs / "script.sql").write_text(f"{script};\n")
        options = [f"--protocol={mode}", f"--time={A_DAY}", "--file=script.sql", "--log", "--log-prefix=log"]
        command = [program("pgbench"), "--no-vacuum", *CLIENTS, *options, login.url]
        with subprocess.Popen(command, cwd=logs, stdout=subprocess.DEVNULL, stderr=errors) as process:
            try:
                clients, done = Clients(stage, login, process, logs), 0.0
                while done < statements:
                    done += clients.take_turn() * TURN_SECONDS
                yield clients
            finally:
                process.kill()
