"""Prints what Django sees: `django_tasks.py query|explain URL`. Its settings last for a process, so it gets its own."""

from __future__ import annotations

import importlib
import json
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

import django
from django.conf import settings
from django.core.management import call_command
from django.db import transaction
from django.db.models import Count, Exists, F, Max, OuterRef, Sum, Window
from django.db.models.functions import Rank, TruncMonth


def inspect(url: str, folder: Path) -> ModuleType:
    """Makes an application whose models `inspectdb` writes, and returns their module."""
    parts = urlsplit(url)
    database = {
        "ENGINE": "django.db.backends.postgresql",
        "HOST": parts.hostname,
        "PORT": parts.port,
        "NAME": parts.path[1:],
        "USER": unquote(parts.username or ""),
        "PASSWORD": unquote(parts.password or ""),
    }
    (folder / "inspected").mkdir()
    sys.path.append(str(folder))
    settings.configure(DATABASES={"default": database}, INSTALLED_APPS=["inspected"])
    django.setup()
    with (folder / "inspected/models.py").open("w") as models:
        call_command("inspectdb", include_views=True, stdout=models)
    importlib.invalidate_caches()
    return importlib.import_module("inspected.models")


def query(models: ModuleType) -> None:
    print(Path(str(models.__file__)).read_text())
    customers, orders = models.Customers.objects.order_by("id"), models.Orders.objects.order_by("id")
    spent = Sum(F("orders__orderitems__quantity") * F("orders__orderitems__product__price"))
    grouped_by_key = models.Messages.objects.annotate(n=Count("customer__orders"))
    for rows in (
        customers.values("city").annotate(n=Count("orders", distinct=True), spent=spent).order_by("city"),
        customers.filter(Exists(orders.filter(customer=OuterRef("pk"), id__lt=60)), name__icontains="a").values(),
        orders.annotate(month=TruncMonth("placed_on")).values("month").annotate(n=Count("*")).order_by("month"),
        orders.annotate(rank=Window(Rank(), partition_by="customer__city", order_by="id")).filter(rank=2).values(),
        [(order.id, order.customer.email) for order in orders.select_related("customer")[100:130]],
        [(customer.id, len(customer.orders_set.all())) for customer in customers.prefetch_related("orders_set")[:30]],
        [(message.id, message.phone, message.n) for message in grouped_by_key.filter(id__lt=40).order_by("id")],
        [models.Messages.objects.aggregate(Count("id"), Count("phone"), Max("customer__name"))],
    ):
        print(*rows, sep="\n")
    # Outside a transaction, the cursor is declared WITH HOLD.
    print(sum(order.id for order in orders.iterator(chunk_size=500)))
    with transaction.atomic():
        print(sum(customer.id for customer in customers.iterator()))


def explain(models: ModuleType) -> None:
    for model in (models.Products, models.Customers):
        print([list(plan) for plan in json.loads(model.objects.filter(id=7).explain(format="json"))])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        {"query": query, "explain": explain}[sys.argv[1]](inspect(sys.argv[2], Path(temporary)))
