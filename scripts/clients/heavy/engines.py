"""Clients that read tables into another query engine."""

from __future__ import annotations

import contextlib
import importlib.resources
import uuid
from collections.abc import Iterator
from pprint import pformat
from typing import Any

import psycopg
from rig import Demo, Login

from clients.heavy.shop import with_explain

SALES = """
SELECT city, count(*), sum(quantity * price)
FROM {0}.customers c JOIN {0}.orders o ON o.customer_id = c.id JOIN {0}.order_items ON order_id = o.id
JOIN {0}.products p ON p.id = product_id GROUP BY city ORDER BY city
"""


def with_duckdb(login: Login, demo: Demo) -> str:
    import duckdb

    [(size,)] = demo.direct.run("SELECT relpages * 8192 FROM pg_class WHERE relname = 'messages'")
    if size < 100 * 2**20:
        raise RuntimeError(f"the large table has only {size} bytes")
    extensions = importlib.resources.files("duckdb_extension_postgres_scanner") / "extensions"
    with duckdb.connect() as duck:
        duck.load_extension(str(extensions / f"v{duckdb.__version__}" / "postgres_scanner.duckdb_extension"))
        duck.execute(f"ATTACH '{login.url}' AS shop (TYPE postgres)")
        tables = duck.execute("SHOW ALL TABLES").fetchall()
        queries = [
            *(f"SELECT count(*), bit_xor(hash(t)) FROM shop.{schema}.{name} t" for _, schema, name, *_ in tables),
            "SELECT count(*), count(phone), count(DISTINCT customer_id) FROM shop.messages",
            "SELECT id, phone FROM shop.messages WHERE customer_id IN (7, 8, 9) AND id > 200000 ORDER BY id",
            "SELECT count(*) FROM shop.messages WHERE phone >= '+1'",
            "SELECT * FROM shop.customers WHERE city = 'Quito' ORDER BY id LIMIT 20",
            SALES.format("shop"),
            "FROM postgres_query('shop', 'SELECT tier, count(*) FROM customers GROUP BY 1')",
        ]
        return pformat([tables, *(duck.execute(query).fetchall() for query in queries)])


def with_adbc(login: Login, _: Demo) -> str:
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(login.url) as connection, connection.cursor() as cursor:
        [catalog] = connection.adbc_get_objects(catalog_filter=login.database).read_all().to_pylist()
        seen: list[Any] = [connection.adbc_get_table_types()]
        for schema in catalog["catalog_db_schemas"]:
            for table in sorted(schema["db_schema_tables"], key=lambda table: str(table["table_name"])):
                name = table["table_name"]
                seen += [table, connection.adbc_get_table_schema(name, db_schema_filter=schema["db_schema_name"])]
        for query in ("SELECT * FROM customers ORDER BY id", "SELECT * FROM cities ORDER BY 1", SALES.format("public")):
            cursor.execute(query)
            seen.append(cursor.fetch_arrow_table().to_pylist())
        cursor.execute("SELECT * FROM messages")
        batches = [(batch.num_rows, batch["phone"].null_count) for batch in cursor.fetch_record_batch()]
        seen.append([sum(counts) for counts in zip(*batches, strict=True)])
        for key in range(20):
            cursor.execute("SELECT id, placed_on FROM orders WHERE customer_id = $1 ORDER BY id", [key])
            seen.append(cursor.fetchall())
        seen.append(cursor.adbc_execute_schema("SELECT * FROM messages"))
    return "\n".join(map(str, seen)).replace(repr(login.database), "the database")


def with_postgres_fdw(login: Login, demo: Demo) -> str:
    def by_remote_estimates(remote: Login) -> str:
        with foreign_shop(remote, demo) as local:
            local.execute("ALTER SERVER shop OPTIONS (use_remote_estimate 'true')")
            return pformat(local.execute(SALES.format("shop")).fetchall())

    pushed_down = [
        "SELECT count(*), max(placed_on) FROM shop.orders WHERE customer_id < 900",
        "SELECT count(*), count(phone) FROM shop.messages",
        """SELECT c.id, o.id FROM shop.customers c LEFT JOIN shop.orders o ON o.customer_id = c.id AND o.id < 500
           WHERE c.id < 99 ORDER BY 1, 2 LIMIT 50""",
        """SELECT customer_id, sum(quantity) FROM shop.orders JOIN shop.order_items ON order_id = id
           WHERE customer_id < 50 GROUP BY 1 HAVING sum(quantity) > 3""",
    ]
    with foreign_shop(login, demo) as local:
        # Without estimates, a costly transfer is what makes the planner push work to the other side.
        local.execute("ALTER SERVER shop OPTIONS (fdw_tuple_cost '10')")
        columns = "SELECT table_name, column_name, udt_name, is_nullable FROM information_schema.columns"
        seen = [local.execute(f"{columns} WHERE table_schema = 'shop' ORDER BY 1, ordinal_position").fetchall()]
        for query in pushed_down:
            plan = local.execute(f"EXPLAIN (COSTS OFF) {query}").fetchall()
            if plan[0] != ("Foreign Scan",):
                raise RuntimeError(f"postgres_fdw does not push this down: {plan}")
            seen.append(sorted(local.execute(query).fetchall()))
        # These tables are smaller than ANALYZE's sample, so their statistics are exact.
        local.execute("ANALYZE shop.customers, shop.orders")
        for query in (
            "SELECT relname, reltuples FROM pg_class WHERE relkind = 'f' ORDER BY 1",
            """SELECT attname, n_distinct, histogram_bounds::text FROM pg_stats WHERE schemaname = 'shop'
               ORDER BY tablename, attname""",
            SALES.format("shop"),
            "SELECT k, (SELECT name FROM shop.customers WHERE id = k) FROM generate_series(1, 30) k",
        ):
            seen.append(local.execute(query).fetchall())
    return pformat(seen) + with_explain(by_remote_estimates, login, demo, "set use_remote_estimate to false")


@contextlib.contextmanager
def foreign_shop(remote: Login, demo: Demo) -> Iterator[psycopg.Connection[Any]]:
    """A new database, whose schema `shop` is imported from `remote`."""
    with demo.new_database(f"local_{uuid.uuid4().hex}").connect() as local:
        local.execute(f"""
            CREATE EXTENSION postgres_fdw;
            CREATE TYPE tier AS ENUM ('plain', 'gold');
            CREATE SERVER shop FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '127.0.0.1', port '{remote.port}', dbname '{remote.database}');
            CREATE USER MAPPING FOR CURRENT_USER SERVER shop
                OPTIONS (user '{remote.user}', password '{remote.password}');
            CREATE SCHEMA shop;
            IMPORT FOREIGN SCHEMA public FROM SERVER shop INTO shop;
        """)
        yield local
