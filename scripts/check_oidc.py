#!/usr/bin/env python3
"""Logs in to the proxy with tokens from a real OpenID Connect provider, which is reached over https."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import secrets
import ssl
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

import oidc_provider
import psycopg
import rig
from browser import site

POLICY = """
[logins.oidc]
issuer = "{issuer}"
root_certificates = "{certificate}"
audience = "database"
name_claim = "email"
refresh_interval = "100ms"
max_age = "2s"
[[processors]]
name = "analyst"
purposes = ["support"]
groups.oidc = ["analysts"]
[[purposes]]
name = "support"
privacy = "none"
[[subjects]]
name = "customer"
table = "public.customers"
key = "id"
consent_query = "SELECT id AS key, 'support' AS purpose, id < 4 AS granted FROM customers"
"""


def make_certificate(folder: Path) -> tuple[Path, Path]:
    certificate, key = folder / "loopback.crt", folder / "loopback.key"
    extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=loopback", *extensions]
    subprocess.run([*command, "-out", str(certificate), "-keyout", str(key)], check=True, capture_output=True)
    return certificate, key


def fetch_token(issuer: str, certificate: Path, account: str, resource: str) -> str:
    """Goes through the authorization code flow, as a tool in a terminal would."""
    tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=certificate))
    browser = urllib.request.build_opener(tls, urllib.request.HTTPCookieProcessor(), urllib.request.ProxyHandler({}))
    verifier = secrets.token_urlsafe(32)
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=")
    client = {"client_id": "terminal", "redirect_uri": f"{issuer}/done", "resource": resource}
    request = {"response_type": "code", "scope": "openid read", "code_challenge_method": "S256"}
    accounts = browser.open(f"{issuer}/auth?{urlencode({**client, **request, 'code_challenge': challenge})}").url
    [code] = parse_qs(urlsplit(browser.open(f"{accounts}?account={account}").url).query)["code"]
    form = {**client, "grant_type": "authorization_code", "code": code, "code_verifier": verifier}
    return str(json.load(browser.open(f"{issuer}/token", urlencode(form).encode()))["access_token"])


def check(proxy: site.Site, issuer: str, certificate: Path, key: Path) -> None:
    def token(account: str, resource: str = "urn:database:600") -> str:
        return fetch_token(issuer, certificate, account, resource)

    def connect(account: str, password: str) -> psycopg.Connection[Any]:
        user, place = f"{account}@shop.example/analyst+support", f"host=127.0.0.1 port={proxy.port} sslmode=verify-full"
        return psycopg.connect(
            place, user=user, password=password, dbname=proxy.direct.database, sslrootcert=str(certificate)
        )

    def refused(case: str, account: str, password: str, cause: str) -> None:
        try:
            connect(account, password).execute("SELECT pg_sleep(60)")
        except psycopg.Error as error:
            assert cause in str(error), f"{case}: {error}"
            print(f"ok     {case}: {cause}", flush=True)
        else:
            raise AssertionError(f"{case} was let in")

    def admitted(case: str, password: str) -> None:
        with connect("analyst", password) as client:
            assert client.execute("SELECT id FROM customers ORDER BY id").fetchall() == [(1,), (2,), (3,)]
        print(f"ok     {case}", flush=True)

    with oidc_provider.serve(issuer, f"{proxy.admin}/console", certificate, key):
        right = token("analyst")
        admitted("the right token", right)
        proxy.wait_for_log('"person":"analyst@shop.example"')
        refused("another person's token", "auditor", right, "authentication failed")
        refused("another audience", "analyst", token("analyst", "urn:mail:600"), "authentication failed")
        refused("no mapped group", "visitor", token("visitor"), "none of your groups")
        brief = token("analyst", "urn:database:5")
        refused("a statement that outlasts its token", "analyst", brief, "your token has expired")
        refused("an expired token", "analyst", brief, "authentication failed")
    time.sleep(2)
    refused("the provider is down", "analyst", right, "cannot reach")
    # Each start makes a new key.
    with oidc_provider.serve(issuer, f"{proxy.admin}/console", certificate, key):
        admitted("a token under a new key", token("analyst"))
        refused("a token under a withdrawn key", "analyst", right, "authentication failed")


def main() -> None:
    binary = rig.argument_parser(__doc__).parse_args().binary
    with rig.demo(binary) as demo, tempfile.TemporaryDirectory() as folder:
        certificate, key = make_certificate(Path(folder))
        issuer = f"https://127.0.0.1:{rig.free_port()}"
        direct = demo.new_database("tokens")
        direct.run("CREATE TABLE customers (id int PRIMARY KEY); INSERT INTO customers SELECT generate_series(1, 9)")
        os.environ.update(PGCONSENT__PROXY__TLS_CERT=str(certificate), PGCONSENT__PROXY__TLS_KEY=str(key))
        with site.serve(binary, direct, POLICY.format(issuer=issuer, certificate=certificate), "Shop") as proxy:
            check(proxy, issuer, certificate, key)


if __name__ == "__main__":
    main()
