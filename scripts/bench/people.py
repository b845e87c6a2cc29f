"""Customers with orders and consent, under pgconsent and under row-level security."""

from __future__ import annotations

from dataclasses import replace

from rig import Login

from bench.stage import Stage

#: Orders belong to this many customers, spread evenly over all of them.
BUYERS = 100_000
#: SQL for the key of the customer with the number `n`.
KEY_OF_N = {"int": "n", "uuid": "md5(n::text)::uuid", "text": "'cus_' || left(md5(n::text), 14)"}
CONSENT = "SELECT customer_id AS key, purpose, granted FROM consents"
SCHEMA = """
CREATE TABLE customers AS
SELECT {key} AS id, 'name ' || n AS name, 'customer' || n || '@example.com' AS email, '+47 ' || n AS phone,
       date '1950-01-01' + n % 20000 AS born, n % 1000 AS points
FROM generate_series(1, {count}) n;
CREATE TABLE consents AS
SELECT {key} AS customer_id, 'marketing' AS purpose, abs(hashint4(n) % 100) < 70 AS granted
FROM generate_series(1, {count}) n;
CREATE TABLE orders AS
SELECT {key} AS customer_id, (n + line) % 500 AS total
FROM generate_series({step}, {count}, {step}) n, generate_series(1, 10) line;
ALTER TABLE customers ADD PRIMARY KEY (id);
CREATE INDEX ON orders (customer_id);
"""


def row_security(keys: dict[str, str]) -> str:
    """With a constant purpose and a partial index, a policy's probe is an index-only scan or one hash table."""
    policies = "".join(
        f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY; CREATE POLICY consent ON {table} USING (EXISTS ("
        f"SELECT FROM consents c WHERE c.customer_id = {table}.{key} AND purpose = 'marketing' AND granted));"
        for table, key in keys.items()
    )
    index = "CREATE UNIQUE INDEX ON consents (customer_id) WHERE purpose = 'marketing' AND granted;"
    return f"{index} {policies} GRANT SELECT ON ALL TABLES IN SCHEMA public TO secured;"


def secured(login: Login) -> Login:
    return replace(login, user="secured")


def load(stage: Stage, millions: int, keys: str = "int") -> Login:
    schema = SCHEMA.format(count=size(stage, millions), key=KEY_OF_N[keys], step=millions * 1_000_000 // BUYERS)
    security = row_security({"customers": "id", "orders": "customer_id"})
    name = f"people_{millions}" if keys == "int" else f"people_{millions}_{keys}"
    return stage.database(name, lambda login: login.run(schema + security))


def size(stage: Stage, millions: int) -> int:
    return int(millions * 1_000_000 * stage.scale)


def subject(table: str, key: str, consent: str = CONSENT, privacy: dict[str, str] | None = None) -> str:
    """The configuration of one subject, its purposes, and a processor that holds them all."""
    privacy = privacy or {"marketing": '"none"'}
    purposes = "".join(f'[[purposes]]\nname = "{name}"\nprivacy = {noise}\n' for name, noise in privacy.items())
    return f"""{purposes}
[[processors]]
name = "analyst"
password = "benchmark"
purposes = {list(privacy)}
[[subjects]]
name = "customer"
table = "{table}"
key = "{key}"
consent_query = "{consent}"
refresh_interval = "24h"
"""


def policy(consent: str = CONSENT, privacy: dict[str, str] | None = None) -> str:
    orders = '[[tables]]\nname = "orders"\nsubject = "customer"\nkey = "customer_id"\n'
    return subject("customers", "id", consent, privacy) + orders
