"""The server and what stands in front of it: pgconsent and PgBouncer."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import psycopg
from rig import Login, free_port

# PostgreSQL and PgBouncer do not run as root.
OWNER = "postgres" if os.geteuid() == 0 else None
#: The most that one request to the admin API may hold.
BATCH = 10_000
#: The one role whose password the server checks.
SCRAM_ROLE = "challenged"
ACCESS_RULES = f"host all {SCRAM_ROLE} 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"
SERVER_SETTINGS = """
shared_buffers = 4GB
work_mem = 64MB
maintenance_work_mem = 1GB
random_page_cost = 1.1
max_connections = 600
fsync = off
autovacuum = off
wal_level = minimal
max_wal_senders = 0
max_wal_size = 8GB
"""
POLICY = """
{policy}
[proxy]
listen = "127.0.0.1:{port}"
access_log = "access.log"
[admin]
listen = "127.0.0.1:{admin_port}"
token = "benchmark"
[database]
url = "{url}"
[privacy]
secret = "a secret for the benchmark"
"""


def program(name: str) -> str:
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda folder: float(folder.parent.name))
    folders = [os.environ.get("PG_BINDIR", ""), *map(str, reversed(installed)), os.environ["PATH"], "/usr/sbin"]
    if found := shutil.which(name, path=os.pathsep.join(filter(None, folders))):
        return found
    raise SystemExit(f"{name} is not installed")


def cpu_clock(process_id: int) -> int:
    """What clock_getcpuclockid(3) returns on Linux. Python does not offer it."""
    return ~process_id << 3 | 2


def kilobytes(process_id: int, field_name: str) -> int:
    [size] = re.findall(rf"{field_name}:\s+(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return int(size)


@dataclass(frozen=True)
class Proxy:
    login: Login
    process_id: int
    admin_port: int
    seconds_to_ready: float

    def under(self, purpose: str) -> Login:
        return replace(self.login, user=f"analyst+{purpose}")

    def post(self, path: str, body: object) -> None:
        url, headers = f"http://127.0.0.1:{self.admin_port}{path}", {"Authorization": "Bearer benchmark"}
        urllib.request.urlopen(urllib.request.Request(url, json.dumps(body).encode(), headers)).close()

    def kilobytes(self, field_name: str = "VmRSS") -> int:
        return kilobytes(self.process_id, field_name)


@dataclass
class Stage:
    folder: Path
    binary: str
    #: The share of the stated sizes that is loaded.
    scale: float
    #: Each contender is measured at least this often.
    rounds: int
    queries: list[int]
    #: After this many seconds, a comparison takes no more rounds to settle its ratios.
    patience: float
    port: int = field(default_factory=free_port)
    #: The CPU clock of each running proxy, by its port.
    cpu_clocks: dict[int, int] = field(default_factory=dict)

    @contextlib.contextmanager
    def server(self) -> Iterator[None]:
        self.folder.mkdir(parents=True, exist_ok=True)
        if OWNER:
            shutil.chown(self.folder, OWNER)

        def run(name: str, *arguments: str) -> None:
            command = [program(name), "-D", "data", *arguments]
            subprocess.run(command, user=OWNER, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

        if is_new := not (self.folder / "data").exists():
            run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
            with (self.folder / "data/postgresql.conf").open("a") as settings:
                settings.write(SERVER_SETTINGS)
        (self.folder / "data/pg_hba.conf").write_text(ACCESS_RULES)
        run("pg_ctl", "-w", "-l", "server.log", "-o", f"-p {self.port} -h 127.0.0.1 -k ''", "start")
        try:
            if is_new:
                self.login("postgres").run("CREATE ROLE secured LOGIN")
            yield
        finally:
            run("pg_ctl", "-w", "-m", "fast", "stop")

    def login(self, database: str) -> Login:
        return Login("postgres", "unused", self.port, database)

    def database(self, name: str, fill: Callable[[Login], object]) -> Login:
        """Fills the database unless an earlier run did."""
        admin, name = self.login("postgres"), name if self.scale == 1 else f"{name}_quick"
        if not admin.run(f"SELECT 1 FROM pg_database WHERE datname = '{name}'"):
            admin.run("DROP DATABASE IF EXISTS loading")
            admin.run("CREATE DATABASE loading")
            fill(self.login("loading"))
            self.login("loading").run("VACUUM (FREEZE, ANALYZE)")
            admin.run(f"ALTER DATABASE loading RENAME TO {name}")
        return self.login(name)

    def configure(self, direct: Login, policy: str, port: int, admin_port: int) -> Path:
        path = self.folder / "pgconsent.toml"
        path.write_text(POLICY.format(policy=policy, url=direct.url, port=port, admin_port=admin_port))
        return path

    @contextlib.contextmanager
    def proxy(self, direct: Login, policy: str, *, builds: bool = True) -> Iterator[Proxy]:
        login, admin_port = Login("analyst", "benchmark", free_port(), direct.database), free_port()
        config = self.configure(direct, policy, login.port, admin_port)
        if builds:
            # A proxy that starts on stored filters rereads consent in the background, which would disturb the run.
            direct.run("DROP SCHEMA IF EXISTS pgconsent CASCADE")
        started = time.perf_counter()
        with self.running([self.binary, "serve", "--config", str(config)], login) as process_id:
            proxy = Proxy(login, process_id, admin_port, time.perf_counter() - started)
            if builds:
                tables = direct.run("SELECT 'pgconsent.' || tablename FROM pg_tables WHERE schemaname = 'pgconsent'")
                direct.run(f"VACUUM (ANALYZE) {', '.join(table for (table,) in tables)}")
            yield proxy
        (self.folder / "access.log").unlink()

    @contextlib.contextmanager
    def bouncer(self, direct: Login) -> Iterator[Login]:
        login = replace(direct, port=free_port())
        (self.folder / "users").write_text('"postgres" ""\n"secured" ""\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {login.port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n"
        )
        with self.running([program("pgbouncer"), "pgbouncer.ini"], login, OWNER):
            yield login

    @contextlib.contextmanager
    def running(self, command: list[str], login: Login, user: str | None = None) -> Iterator[int]:
        log = self.folder / "process.log"
        with log.open("a") as output, subprocess.Popen(command, cwd=self.folder, user=user, stderr=output) as process:
            try:
                while process.poll() is None:
                    with contextlib.suppress(psycopg.OperationalError):
                        login.run("SELECT 1")
                        break
                    time.sleep(0.005)
                else:
                    raise SystemExit(log.read_text()[-2000:])
                self.cpu_clocks[login.port] = cpu_clock(process.pid)
                yield process.pid
            finally:
                self.cpu_clocks.pop(login.port, None)
                process.terminate()
