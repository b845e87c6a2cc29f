"""What the heavy clients need besides the shop: a large table with a masked column, and a login that may EXPLAIN."""

from __future__ import annotations

import tomllib
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import urlsplit

from rig import Demo, Login

# Once ANALYZE has counted its pages, DuckDB reads it over several connections that share a snapshot.
MESSAGES = """
CREATE TABLE messages (id int PRIMARY KEY, customer_id int REFERENCES customers, phone text, body text NOT NULL);
INSERT INTO messages SELECT i, 1 + i % 5000, '+1 555 ' || i, repeat(md5(i::text), 14) FROM generate_series(1, 230000) i;
GRANT SELECT ON messages, cities TO shop_reader;
ANALYZE messages;
"""
RULES = """
[[tables]]
name = "public.messages"
subject = "customer"
key = "customer_id"

[[columns]]
table = "public.messages"
name = "phone"
level = "high"

[[processors]]
name = "planner"
password = "demo"
purposes = ["support"]
allow_explain = true
"""
DELETE_HIDDEN = """
DELETE FROM messages WHERE customer_id IN (SELECT customer_id FROM consents WHERE purpose = 'support' AND NOT granted);
UPDATE messages SET phone = NULL;
"""


def rules(policy: str) -> str:
    """What to append to the demo's configuration. Both processors use the same reading role."""
    return f'{RULES}database_url = "{reading_url(policy)}"\n'


def as_reader(reference: Login, policy: str) -> Login:
    """The reading role's login to the copy. What `information_schema` shows depends on the role."""
    url = urlsplit(reading_url(policy))
    return replace(reference, user=url.username or "", password=url.password or "")


def reading_url(policy: str) -> str:
    return str(tomllib.loads(policy)["processors"][0]["database_url"])


def with_explain(attempt: Callable[[Login], str], login: Login, demo: Demo, advice: str) -> str:
    """Runs something that sends EXPLAIN. Unless the processor may, the client must show a hint with this advice."""
    if login != demo.proxy:
        return attempt(login)
    try:
        attempt(login)
    except Exception as error:
        if advice not in str(error):
            raise
        return attempt(replace(login, user="planner+support"))
    raise RuntimeError("EXPLAIN was answered without allow_explain")
