"""Drivers and libraries."""

from __future__ import annotations

import asyncio
import os
from pprint import pformat
from typing import Any

import asyncpg
import pandas
import psycopg
import sqlalchemy
from psycopg.types import TypeInfo
from rig import Demo, Login

from clients.tools import HERE, run


def with_psycopg(login: Login, _: Demo) -> str:
    seen: list[Any] = []
    lookup = "SELECT * FROM customers WHERE id = %s"
    with psycopg.connect(login.url) as connection:
        # From its sixth run on, psycopg prepares the statement.
        seen += [connection.execute(lookup, [key]).fetchall() for key in range(40)]
        seen.append(connection.execute("SELECT * FROM orders ORDER BY id LIMIT %s", [50], binary=True).fetchall())
        with connection.pipeline():
            cursors = [connection.execute(lookup, [key]) for key in range(40, 80)]
        seen += [(cursor.fetchall(), cursor.rowcount) for cursor in cursors]
        with connection.cursor("paged", scrollable=True) as paged:
            paged.execute("SELECT id, name FROM customers WHERE id > %s ORDER BY id", [3])
            paged.scroll(25)
            seen.append(paged.fetchmany(10))
        seen.append(list(connection.cursor().stream("SELECT id FROM orders WHERE id < 99 ORDER BY id")))
        with connection.cursor().copy("COPY order_items TO STDOUT (FORMAT binary)") as copy:
            copy.set_types(["int4"] * 3)
            seen.append(sorted(copy.rows()))
        try:
            with connection.transaction():
                connection.execute("DELETE FROM orders")
        except psycopg.errors.ReadOnlySqlTransaction:
            seen.append(connection.execute("SELECT * FROM cities ORDER BY city").fetchall())
        seen.append(getattr(TypeInfo.fetch(connection, "tier"), "name", None))
    return pformat(seen)


def with_asyncpg(login: Login, _: Demo) -> str:
    async def observe() -> list[Any]:
        seen: list[Any] = []
        async with asyncpg.create_pool(login.url, min_size=1, max_size=3) as pool:
            # The array of an enum makes asyncpg run its recursive query for types.
            lookup = "SELECT *, ARRAY[tier] FROM customers WHERE id = $1"
            seen += await asyncio.gather(*(pool.fetchrow(lookup, key) for key in range(40)))
            async with pool.acquire() as connection, connection.transaction(isolation="repeatable_read", readonly=True):
                statement = await connection.prepare("SELECT id, name FROM customers WHERE id < $1 ORDER BY id")
                seen += [statement.get_parameters(), statement.get_attributes()]
                seen += [row async for row in statement.cursor(90, prefetch=7)]
                seen += await connection.fetchmany("SELECT count(*) FROM orders WHERE customer_id = $1", zip(range(30)))
                seen.append(await connection.copy_from_table("orders", output=os.devnull, format="csv"))
            try:
                await pool.fetchval("SELECT count(*) FROM customers a, customers b, customers c", timeout=0.3)
            except TimeoutError:
                seen.append(await pool.fetchval("SELECT count(*) FROM customers"))
        return seen

    return pformat(asyncio.run(observe()))


def with_sqlalchemy(login: Login, _: Demo) -> str:
    engine = sqlalchemy.create_engine(login.url.replace("postgresql:", "postgresql+psycopg:"), pool_pre_ping=True)
    metadata = sqlalchemy.MetaData()
    metadata.reflect(engine, views=True)
    seen = [str(sqlalchemy.schema.CreateTable(table).compile(engine)) for table in metadata.sorted_tables]
    inspector = sqlalchemy.inspect(engine)
    seen += map(str, [inspector.get_indexes("orders"), inspector.get_view_definition("cities")])

    customers, orders = metadata.tables["customers"], metadata.tables["orders"]
    by_city = sqlalchemy.select(customers.c.city, sqlalchemy.func.count(orders.c.id)).outerjoin(orders)
    seen.append(pandas.read_sql(by_city.group_by(customers.c.city).order_by(customers.c.city), engine).to_csv())
    seen.append(pandas.read_sql_table("customers", engine).sort_values("id").to_csv(index=False))
    with engine.connect().execution_options(stream_results=True) as connection:
        chunks = pandas.read_sql("SELECT * FROM orders ORDER BY id", connection, chunksize=1000)
        seen += [f"{len(chunk)} orders up to {chunk.id.max()}" for chunk in chunks]
    engine.dispose()
    return "\n".join(seen)


def with_jdbc(login: Login, _: Demo) -> str:
    jar = os.environ.get("JDBC_JAR", "/usr/share/java/postgresql.jar")
    url = f"jdbc:postgresql://127.0.0.1:{login.port}/{login.database}"
    return run("java", "--class-path", jar, HERE / "Jdbc.java", url, login.user, login.password)


def with_node(login: Login, _: Demo) -> str:
    return run("node", HERE / "node-postgres.js", login.url)
