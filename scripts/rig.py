"""Runs `pgconsent demo --plain` for the other scripts: a private PostgreSQL, the shop, the wall and the proxy."""

from __future__ import annotations

import argparse
import contextlib
import re
import socket
import subprocess
import tempfile
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Login:
    user: str
    password: str
    port: int
    database: str

    @property
    def url(self) -> str:
        user, password = (quote(part, safe="") for part in (self.user, self.password))
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{self.database}"

    def connect(self) -> psycopg.Connection[Any]:
        return psycopg.connect(self.url, autocommit=True, connect_timeout=60)

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        with self.connect() as connection:
            cursor = connection.execute(sql.encode())
            return cursor.fetchall() if cursor.description else []


@dataclass(frozen=True)
class Demo:
    #: Through the proxy, for the purpose `support`, which shows exactly those who opted in.
    proxy: Login
    #: Past the proxy, as the superuser.
    direct: Login
    config: Path
    process_id: int
    reload_request: urllib.request.Request

    def reload(self) -> None:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.reload_request, timeout=120).close()

    def new_database(self, name: str) -> Login:
        self.direct.run(f"CREATE DATABASE {name}")
        return replace(self.direct, database=name)


def change_wall(binary: str, config: Path, owner: Login, *options: str) -> None:
    """Runs the SQL that `pgconsent wall` prints."""
    command = [binary, "wall", "--config", str(config), *options]
    owner.run(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", default=str(ROOT / "target/debug/pgconsent"), help="the pgconsent to check")
    return parser


@contextlib.contextmanager
def demo(binary: str) -> Iterator[Demo]:
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen([binary, "demo", "--plain"], stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            tour = ""
            for line in process.stdout or []:
                tour += line
                if "Ctrl-C" in line:
                    break
            else:
                log.seek(0)
                raise SystemExit(f"the demo did not start:\n{log.read()}")
            yield read_tour(tour, process.pid)
        finally:
            process.kill()


def read_tour(tour: str, process_id: int) -> Demo:
    proxy, direct = (
        Login(user, password, int(port), "shop")
        for user, password, port in re.findall(r"psql postgres://(.+):(.+)@127.0.0.1:(\d+)", tour)
    )
    [(authorization, url)] = re.findall(r"'Authorization: (.+)' (.+)", tour)
    [config] = re.findall(r"configuration is (.+)", tour)
    request = urllib.request.Request(url, method="POST", headers={"Authorization": authorization})
    return Demo(replace(proxy, user="analyst+support"), direct, Path(config), process_id, request)
