#!/usr/bin/env python3
"""Reads the demo's orders with Spark, in parallel partitions, through one or more proxies.

The processor's password is taken from PGPASSWORD.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession, functions

JDBC_CATALOG = "org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTableCatalog"
DEBIAN_DRIVER = "/usr/share/java/postgresql.jar"
PARTITIONS = {"partitionColumn": "customer_id", "lowerBound": "1", "upperBound": "5000", "numPartitions": "8"}


def start(proxies: Sequence[str], user: str, password: str, driver: str = DEBIAN_DRIVER) -> SparkSession:
    """Each proxy is given as HOST:PORT. The user's name declares the purpose, as in `analyst+marketing`."""
    settings = {
        # Two threads, and four attempts at each partition.
        "spark.master": "local[2,4]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraClassPath": driver,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        # `spark.read.jdbc` would push no aggregate down.
        "spark.sql.catalog.shop": JDBC_CATALOG,
        "spark.sql.catalog.shop.url": f"jdbc:postgresql://{','.join(proxies)}/shop?loadBalanceHosts=true",
        "spark.sql.catalog.shop.driver": "org.postgresql.Driver",
        "spark.sql.catalog.shop.user": user,
        "spark.sql.catalog.shop.password": password,
        "spark.sql.catalog.shop.fetchsize": "1000",
        "spark.sql.catalog.shop.pushDownAggregate": "true",
    }
    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def orders_since_march(spark: SparkSession) -> DataFrame:
    return spark.read.options(**PARTITIONS).table("shop.public.orders").where("placed_on >= DATE '2026-03-01'")


def count_by(orders: DataFrame, column: str) -> DataFrame:
    return orders.groupBy(column).agg(functions.count("id").alias("orders"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("proxies", nargs="+", metavar="HOST:PORT")
    parser.add_argument("--user", default="analyst+marketing", help="the processor and its purpose")
    parser.add_argument("--driver", default=DEBIAN_DRIVER, help="the jar of PostgreSQL's JDBC driver")
    arguments = parser.parse_args()
    if (password := os.environ.get("PGPASSWORD")) is None:
        parser.error("set PGPASSWORD to the processor's password")
    with start(arguments.proxies, arguments.user, password, arguments.driver) as spark:
        orders = orders_since_march(spark)
        orders.show(5)
        count_by(orders, "placed_on").orderBy("placed_on").show(5)


if __name__ == "__main__":
    main()
