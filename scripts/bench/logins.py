"""Eight clients that log in anew for each statement."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

from bench import lookups, people
from bench.clients import CLIENTS
from bench.stage import SCRAM_ROLE, Stage
from bench.timing import pgbench, report, take_turns


def with_one_query(stage: Stage) -> None:
    """Every leg uses SCRAM with the same verifier, and none has TLS."""
    owner = people.load(stage, 1)
    direct = replace(owner, user=SCRAM_ROLE, password="benchmark")
    if not owner.run(f"SELECT 1 FROM pg_roles WHERE rolname = '{direct.user}'"):
        owner.run(f"CREATE ROLE {direct.user} LOGIN SUPERUSER PASSWORD '{direct.password}'")
    [(verifier,)] = owner.run(f"SELECT rolpassword FROM pg_authid WHERE rolname = '{direct.user}'")
    with stage.proxy(direct, re.sub("password = .*", f'password = "{verifier}"', people.policy())) as proxy:
        lookups.warm(owner)
        logins = {"pgconsent": proxy.under("marketing"), "direct": direct}
        arguments = (lookups.point(stage, 1), *CLIENTS, "--time=1", "--connect")
        contenders = {name: partial(pgbench, stage, login, *arguments) for name, login in logins.items()}
        report("Logins, each with a point lookup", take_turns(stage, contenders), "a second")
