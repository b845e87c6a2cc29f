"""The wall: PostgreSQL's own policies hide the rows, behind the proxy and on a direct connection."""

from __future__ import annotations

import contextlib
import subprocess
from collections.abc import Iterator
from dataclasses import replace

from rig import Login

from bench import lookups, people, tpch
from bench.stage import Proxy, Stage
from bench.timing import latency, report, take_turns

ROLE = "walled"
#: The peer's policy is for its own role alone. Row security stays on, so this role needs a policy that admits it.
BESIDE_THE_PEER = f"""
DO $$ DECLARE t regclass; BEGIN
    IF to_regrole('{ROLE}') IS NULL THEN CREATE ROLE {ROLE} LOGIN; END IF;
    FOR t IN SELECT polrelid FROM pg_policy WHERE polname = 'consent' LOOP
        EXECUTE format('ALTER POLICY consent ON %1$s TO secured; DROP POLICY IF EXISTS everything ON %1$s;
                        CREATE POLICY everything ON %1$s TO {ROLE} USING (true)', t);
    END LOOP;
END $$;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO {ROLE}
"""
EMAIL = "SELECT customer_id AS key, purpose, granted, a AS attribute FROM consents, unnest('{NULL, members.email}'::text[]) a"
MEMBERS = """
CREATE TABLE IF NOT EXISTS members (LIKE customers INCLUDING ALL);
INSERT INTO members SELECT * FROM customers WHERE NOT EXISTS (TABLE members);
"""
#: Two other ways to keep a masked cell from the role.
ALTERNATIVES = f"""
CREATE VIEW whole WITH (security_barrier) AS SELECT id, name, phone, born, points, email FROM members
    WHERE CASE WHEN id BETWEEN (SELECT (pgconsent.bitmap_range('customer', ''))[1])
                           AND (SELECT (pgconsent.bitmap_range('customer', ''))[2])
               THEN get_bit((SELECT pgconsent.bitmap('customer', '')), id) END <> 0;
CREATE FUNCTION email_of(who int8) RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$ BEGIN
    RETURN (SELECT email FROM members WHERE id = who AND pgconsent.admits('customer', 'public/members/email', who));
END $$;
GRANT SELECT ON whole TO {ROLE}
"""


@contextlib.contextmanager
def walled(stage: Stage, direct: Login, policy: str) -> Iterator[Proxy]:
    direct.run(BESIDE_THE_PEER)
    url = replace(direct, user=ROLE).url
    policy = policy.replace('password = "benchmark"', f'password = "benchmark"\ndatabase_url = "{url}"')
    with stage.proxy(direct, policy + "[wall]\nrequired = true\n") as proxy:
        command = [stage.binary, "wall", "--config", str(stage.folder / "pgconsent.toml")]
        direct.run(subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL))
        try:
            yield proxy
        finally:
            direct.run(subprocess.check_output([*command, "--remove"], text=True))


def reader(direct: Login, form: str) -> Login:
    direct.run(f"ALTER ROLE {ROLE} SET pgconsent.purpose = marketing; ALTER ROLE {ROLE} SET pgconsent.probe = {form}")
    return replace(direct, user=ROLE)


def analytics(stage: Stage) -> None:
    direct = tpch.load(stage)
    with walled(stage, direct, tpch.POLICY) as proxy:
        tpch.race_through(proxy, stage, direct, "TPC-H behind the wall, one worker, no JIT", tpch.ONE_WORKER)


def points(stage: Stage) -> None:
    direct = people.load(stage, 1)
    script = f"\\set id random(1, {people.size(stage, 1)})\nSELECT name, email FROM customers WHERE id = :id"
    with walled(stage, direct, people.policy()) as proxy:
        lookups.warm(direct)
        logins = {
            "the wall, direct": reader(direct, "lookup"),
            "row security, direct": people.secured(direct),
            "the wall, through the proxy": proxy.under("marketing"),
            "direct": direct,
        }
        for mode in ("prepared", "simple"):
            lookups.compare(stage, "Point lookups behind the wall, 1M subjects", script, mode, logins)


def masks(stage: Stage) -> None:
    direct = people.load(stage, 1)
    direct.run(MEMBERS)
    direct.run("VACUUM ANALYZE members")
    rules = people.subject("members", "id", EMAIL) + '[[columns]]\ntable = "members"\nname = "email"\nconsent = true\n'
    joined = "SELECT sum(points) FROM orders JOIN {} ON id = customer_id WHERE customer_id <= 1000"
    tenth = f"WHERE id <= {people.size(stage, 1) // 10}"
    with walled(stage, direct, rules) as proxy:
        direct.run(ALTERNATIVES)
        role, view = reader(direct, "scan"), 'pgconsent."public.members"'
        races = {
            "A join that reads no masked column": {
                "column privileges": (role, joined.format("members")),
                "a view of the whole table": (role, joined.format("whole")),
                "unprotected": (direct, joined.format("members")),
            },
            "A masked column of 100,000 rows": {
                "the wall's view, through the proxy": (
                    proxy.under("marketing"),
                    f"SELECT max(length(email)) FROM members {tenth}",
                ),
                "the wall's view, direct": (role, f"SELECT max(length(email)) FROM {view} {tenth}"),
                "a definer's function": (role, f"SELECT max(length(email_of(id))) FROM members {tenth}"),
                "unprotected": (direct, f"SELECT max(length(email)) FROM members {tenth}"),
            },
        }
        try:
            for title, ways in races.items():
                settings = tpch.ONE_WORKER.replace("; ", ";\n")
                contenders = {way: latency(stage, login, f"{settings};\n{sql}") for way, (login, sql) in ways.items()}
                report(title, take_turns(stage, contenders), "ms")
        finally:
            direct.run("DROP VIEW whole; DROP FUNCTION email_of")
