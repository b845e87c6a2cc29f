"""A running proxy with both pages, on a database of its own."""

from __future__ import annotations

import contextlib
import json
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg
from rig import ROOT, Demo, Login, free_port

TOKEN = "the admin's tökén"
SECTIONS = """
[proxy]
listen = "127.0.0.1:{port}"
[admin]
listen = "127.0.0.1:{admin_port}"
token = "{token}"
[public]
listen = "127.0.0.1:{public_port}"
link_secret = "a secret for the links of the tests"
organization = {organization}
privacy_notice = "https://example.com/privacy"
[receipts]
key = "receipts.pem"
controller = {organization}
contact = "privacy@shop.example"
withdrawal = "https://shop.example/privacy"
[database]
url = "{url}"
[privacy]
secret = "a secret for the noise of the tests"
"""


@dataclass(frozen=True)
class Site:
    admin: str
    public: str
    direct: Login
    port: int
    config: Path
    binary: str

    @property
    def console(self) -> str:
        return f"{self.admin}/console#token={quote(TOKEN)}"

    def call(self, method: str, path: str, body: object = None) -> dict[str, Any]:
        data = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {TOKEN}".encode().decode("latin-1")}
        return fetch(urllib.request.Request(self.admin + path, data, headers, method=method))

    def status(self, receipt: str, checker: str) -> str:
        """Asks as a third party would."""
        return str(fetch(urllib.request.Request(f"{self.public}/status/{receipt}?checker={quote(checker)}"))["status"])

    def link(self, subject: str, key: object) -> str:
        return str(self.call("POST", "/links", {"subject": subject, "key": key})["url"])

    def grant(self, key: int, *purposes: str) -> None:
        """Makes these the customer's only answers."""
        self.call("DELETE", f"/consents?subject=customer&key={key}")
        event = {"subject": "customer", "key": key, "granted": True, "source": "sign-up form", "notice": "v3"}
        self.call("POST", "/consents", [{**event, "purpose": purpose} for purpose in purposes])

    def query(self, purpose: str, sql: str, processor: str = "analyst") -> list[tuple[Any, ...]]:
        user, database = f"{processor}+{purpose}", self.direct.database
        with psycopg.connect(
            host="127.0.0.1", port=self.port, user=user, password="demo", dbname=database, autocommit=True
        ) as client:
            return client.execute(sql.encode()).fetchall()

    def shows(self, key: int, purpose: str) -> bool:
        """Whether a client of the proxy sees this customer."""
        return bool(self.query(purpose, f"SELECT id FROM customers WHERE id = {key}"))

    def log(self) -> str:
        return self.config.with_name("log").read_text()

    def wait_for_log(self, text: str) -> None:
        deadline = time.monotonic() + 60
        while text not in self.log():
            assert time.monotonic() < deadline, f"the log never held {text!r}"
            time.sleep(0.02)


@contextlib.contextmanager
def serve(binary: str, direct: Login, policy: str, organization: str) -> Iterator[Site]:
    ports = {name: free_port() for name in ["port", "admin_port", "public_port"]}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["openssl", "genpkey", "-algorithm", "ed25519", "-out", "receipts.pem"], cwd=folder, check=True)
        config = Path(folder, "pgconsent.toml")
        config.write_text(
            policy + SECTIONS.format(**ports, token=TOKEN, url=direct.url, organization=toml(organization))
        )
        admin, public = (f"http://127.0.0.1:{ports[name]}" for name in ["admin_port", "public_port"])
        site = Site(admin, public, direct, ports["port"], config, binary)
        command = [binary, "serve", "--config", str(config)]
        with config.with_name("log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
            try:
                while process.poll() is None:
                    with contextlib.suppress(OSError):
                        site.call("GET", "/readyz")
                        break
                    time.sleep(0.05)
                else:
                    raise SystemExit(site.log())
                yield site
            finally:
                process.kill()


@contextlib.contextmanager
def shop(binary: str, demo: Demo) -> Iterator[Site]:
    direct = demo.new_database("pages")
    direct.run((ROOT / "config/demo/shop.sql").read_text())
    direct.run("CREATE TABLE visits AS SELECT 29 AS who, timestamp '2026-03-01 10:00' AS at, 'Accra' AS branch")
    direct.run("CREATE TABLE staff AS SELECT id, id % 4 <> 0 AS in_studies FROM generate_series(1, 240) id")
    answers = direct.run(
        "SELECT customer_id, purpose, granted FROM consents UNION ALL SELECT id, 'research', id % 10 < 7 FROM customers"
    )
    with serve(binary, direct, Path(__file__).with_name("shop.toml").read_text(), "Leaf & Kettle") as site:
        events = [
            {"subject": "customer", "key": key, "purpose": name, "granted": True} for key, name, yes in answers if yes
        ]
        for start in range(0, len(events), 10_000):
            site.call("POST", "/consents", events[start : start + 10_000])
        subprocess.run([binary, "build", "--config", str(site.config)], check=True, capture_output=True)
        yield site


def fetch(request: urllib.request.Request) -> dict[str, Any]:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
        return dict(json.load(response))


def toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
