"""The demo with temporary tables and a workspace, and the copy to compare it with."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from rig import ROOT, Demo, Login

from clients.heavy.shop import as_reader

#: The customer who withdraws.
LEAVER = 2

SETTINGS = '[[processors]]\ntemporary_tables = true\nworkspaces = { support = "marts" }'
SCHEMA = "CREATE SCHEMA marts; GRANT USAGE, CREATE ON SCHEMA marts TO shop_reader"
CONSENT = f"UPDATE consents SET granted = {{}} WHERE purpose = 'support' AND customer_id = {LEAVER}"
DELETE_HIDDEN = """
CREATE TEMP TABLE hidden AS SELECT customer_id FROM consents WHERE purpose = 'support' AND NOT granted;
DROP TABLE consents;
DELETE FROM order_items USING orders WHERE id = order_id AND customer_id IN (TABLE hidden);
DELETE FROM orders WHERE customer_id IN (TABLE hidden);
DELETE FROM customers WHERE id IN (TABLE hidden);
"""


@dataclass(frozen=True)
class Shops:
    demo: Demo
    #: The reading role's login to a copy without the hidden people, and without the leaver.
    reference: Login
    reference_owner: Login

    def withdraw(self) -> None:
        self.demo.direct.run(CONSENT.format(False))
        self.demo.reload()

    def change_sources(self, sql: str) -> None:
        self.demo.direct.run(sql)
        self.reference_owner.run(sql)

    def require_same_rows(self, query: str) -> None:
        require_same(query, *(sorted(map(repr, login.run(query))) for login in (self.reference, self.demo.proxy)))

    def traced_tables(self) -> set[str]:
        """The tables that exist, and whose every row has the keys of those whom it is about."""
        rows = self.demo.direct.run("""
            SELECT name FROM pgconsent.derived JOIN pg_class ON oid = relation
            WHERE lineage -> 'keys' <> '[]' AND lineage -> 'untraced_since' = 'null'
        """)
        return {name for (name,) in rows}


def prepare(demo: Demo) -> Shops:
    policy = demo.config.read_text()
    demo.direct.run(f"{SCHEMA}; {CONSENT.format(True)}")
    demo.config.write_text(policy.replace("[[processors]]", SETTINGS))
    demo.reload()

    copy = demo.new_database("reference")
    shop = [(ROOT / "config/demo" / name).read_text() for name in ("shop.sql", "reader.sql")]
    for script in (*shop, SCHEMA, CONSENT.format(False), DELETE_HIDDEN):
        copy.run(script)
    return Shops(demo, as_reader(copy, policy), copy)


def require_same(what: str, wanted: Iterable[str], got: Iterable[str]) -> None:
    wanted = list(wanted)
    if not wanted:
        raise RuntimeError(f"nothing to compare: {what}")
    if lines := list(difflib.unified_diff(wanted, list(got), "wanted", "got", n=0, lineterm="")):
        raise RuntimeError("\n".join([what, *(line[:240] for line in lines[:20])]))
