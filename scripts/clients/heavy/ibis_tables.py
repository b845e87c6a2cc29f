"""Makes each kind of table that ibis can, through the proxy and on the copy."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from rig import Login

from clients.heavy.workspace import LEAVER, Shops, require_same

PER_CUSTOMER = "SELECT customer_id, count(*) AS orders FROM orders GROUP BY customer_id"


def check(shops: Shops) -> None:
    with connect(shops.reference) as copy, connect(shops.demo.proxy) as proxy:
        wanted, got = build(copy), build(proxy)
        showing = [name for name, table in got.items() if table.filter(table.customer_id == LEAVER).count().execute()]
        require_same("the tables that show the leaver", got, showing)
        stored = {got["cache"].get_name(), "spending", "lasting", "replaced", "appended"}
        require_same("the traced tables", sorted(stored), sorted(stored & shops.traced_tables()))

        shops.withdraw()
        for name in wanted:
            require_same(name, rows(wanted[name]), rows(got[name]))

        for tables, backend in ((wanted, copy), (got, proxy)):
            tables["cache"].release()
            backend.truncate_table("appended", database="marts")
            backend.drop_table("lasting", database="marts")
            backend.drop_view("recent", database="marts")
        shops.require_same_rows("SELECT relname FROM pg_class WHERE relnamespace = 'marts'::regnamespace")
        shops.require_same_rows("SELECT count(*) FROM marts.appended")


@contextlib.contextmanager
def connect(login: Login) -> Iterator[Any]:
    import ibis

    backend = ibis.postgres.connect(
        host="127.0.0.1", port=login.port, user=login.user, password=login.password, database=login.database
    )
    try:
        yield backend
    finally:
        backend.disconnect()


def build(backend: Any) -> dict[str, Any]:  # noqa: ANN401 (ibis is not installed where the types are checked)
    import ibis

    customers, orders = backend.table("customers").rename(customer_id="id"), backend.table("orders")
    regions = ibis.memtable({"city": ["Accra", "Dublin", "Quito"], "region": ["Africa", "Europe", None]})
    placed = customers.left_join(regions, "city").select("customer_id", "name", "region")
    spending = orders.group_by("customer_id").aggregate(orders=orders.count(), latest=orders.placed_on.max())
    cached = placed.join(spending, "customer_id").cache()

    backend.create_table("replaced", orders, database="marts")
    appended = backend.create_table("appended", schema=orders.schema(), database="marts")
    backend.insert("appended", orders.filter(orders.id > 100), database="marts")
    upserted = backend.create_table("upserted", appended, database="marts")
    backend.upsert("upserted", orders.filter(orders.id < 200), on="id", database="marts")
    return {
        "memtable": placed,
        "cache": cached,
        "temporary": backend.create_table("spending", spending, temp=True),
        "lasting": backend.create_table("lasting", cached.filter(cached.orders > 1), database="marts"),
        "replaced": backend.create_table("replaced", placed, database="marts", overwrite=True),
        "appended": appended,
        "upserted": upserted,
        "view": backend.create_view("recent", orders.filter(orders.id > 100), database="marts"),
        "backend.sql": backend.sql(PER_CUSTOMER),
        "table.sql": cached.alias("people").sql("SELECT customer_id, upper(name) AS name FROM people"),
    }


def rows(table: Any) -> list[str]:  # noqa: ANN401
    return [str(table.schema()), *sorted(map(repr, table.to_pyarrow().to_pylist()))]
