"""The demo's shop on a primary and a streaming replica, with a proxy for each and with consent in the ledger."""

from __future__ import annotations

import contextlib
import json
import shutil
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import psycopg
from bench.stage import OWNER, program
from rig import ROOT, Login, free_port

USER, PASSWORD, TOKEN = "analyst+marketing", "spark", "a token for the check"
PATIENCE_SECONDS = 60
SERVER_OPTIONS = "-h 127.0.0.1 -k '' -c fsync=off -c log_statement=all -c hot_standby_feedback=on"
READER = "CREATE ROLE reader LOGIN; GRANT SELECT ON customers, orders TO reader"
POLICY = """
[proxy]
listen = "127.0.0.1:{port}"
access_log = "access.log"
[admin]
listen = "127.0.0.1:{admin_port}"
token = "{token}"
[database]
url = "{primary}"
[privacy]
secret = "a secret for the check of Spark"
[[purposes]]
name = "marketing"
privacy = "none"
[[processors]]
name = "analyst"
password = "{password}"
purposes = ["marketing"]
database_url = "{reader}"
[[subjects]]
name = "customer"
table = "customers"
key = "id"
[[tables]]
name = "orders"
subject = "customer"
key = "customer_id"
"""


@dataclass(frozen=True)
class Node:
    """A server, and the proxy whose clients read from it."""

    folder: Path
    direct: Login
    proxy: Login
    admin_port: int

    def record(self, customers: Iterable[int], *, granted: bool) -> None:
        """Returns once the change is acknowledged."""
        events = [{"subject": "customer", "key": key, "purpose": "marketing", "granted": granted} for key in customers]
        url, headers = f"http://127.0.0.1:{self.admin_port}/consents", {"Authorization": f"Bearer {TOKEN}"}
        request = urllib.request.Request(url, json.dumps(events).encode(), headers)
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=PATIENCE_SECONDS).close()

    def statements(self) -> list[str]:
        """The lines of the server's log that start a statement on the orders."""
        lines = (self.folder / "server.log").read_text().splitlines()
        return [line for line in lines if "LOG:  execute <unnamed>" in line and '"orders"' in line]

    def accesses(self) -> list[dict[str, object]]:
        *whole_lines, _ = (self.folder / "access.log").read_text().split("\n")
        return [json.loads(line) for line in whole_lines]


@contextlib.contextmanager
def shop(binary: str) -> Iterator[tuple[Node, Node]]:
    """Yields the primary and the replica. Nobody has consented yet."""
    with contextlib.ExitStack() as stack:
        primary, replica = (new_node(Path(stack.enter_context(tempfile.TemporaryDirectory()))) for _ in range(2))
        run(primary, "initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        stack.enter_context(server(primary))
        replace(primary.direct, database="postgres").run("CREATE DATABASE shop")
        primary.direct.run(f"{(ROOT / 'config/demo/shop.sql').read_text()}{READER}")
        run(replica, "pg_basebackup", "-d", primary.direct.url, "--write-recovery-conf", "-c", "fast", "--no-sync")
        stack.enter_context(server(replica))
        for node in (primary, replica):
            stack.enter_context(proxy(binary, node, primary.direct))
        yield primary, replica


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise RuntimeError(f"gave up waiting until {what}")
        time.sleep(0.05)


def new_node(folder: Path) -> Node:
    if OWNER:
        shutil.chown(folder, OWNER)
    direct = Login("postgres", "unused", free_port(), "shop")
    return Node(folder, direct, Login(USER, PASSWORD, free_port(), "shop"), free_port())


def run(node: Node, name: str, *arguments: str) -> None:
    command = [program(name), "-D", "data", *arguments]
    subprocess.run(command, user=OWNER, cwd=node.folder, check=True, stdout=subprocess.DEVNULL)


@contextlib.contextmanager
def server(node: Node) -> Iterator[None]:
    run(node, "pg_ctl", "-w", "-l", "server.log", "-o", f"-p {node.direct.port} {SERVER_OPTIONS}", "start")
    try:
        yield
    finally:
        run(node, "pg_ctl", "-w", "-m", "immediate", "stop")


@contextlib.contextmanager
def proxy(binary: str, node: Node, primary: Login) -> Iterator[None]:
    config, log = node.folder / "pgconsent.toml", node.folder / "proxy.log"
    ports = {"port": node.proxy.port, "admin_port": node.admin_port}
    urls = {"primary": primary.url, "reader": replace(node.direct, user="reader").url}
    config.write_text(POLICY.format(**ports, **urls, token=TOKEN, password=PASSWORD))
    with log.open("w") as output, subprocess.Popen([binary, "serve", "--config", config], stderr=output) as process:

        def is_ready() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"the proxy did not start:\n{log.read_text()}")
            with contextlib.suppress(psycopg.OperationalError):
                return node.proxy.run("SELECT count(*) FROM orders") == [(0,)]
            return False

        try:
            wait_until("the proxy is ready", is_ready)
            yield
        finally:
            process.kill()
