"""Object-relational mappers, and their tools that write models from a database."""

from __future__ import annotations

import re
import sys
import tempfile
from pathlib import Path

from rig import Demo, Login

from clients.heavy.shop import with_explain
from clients.tools import run

HERE = Path(__file__).parent


def with_django(login: Login, demo: Demo) -> str:
    def task(name: str, login: Login) -> str:
        return run(sys.executable, HERE / "django_tasks.py", name, login.url)

    explained = with_explain(lambda login: task("explain", login), login, demo, "leave out explain()")
    return task("query", login) + explained


def with_sequelize(login: Login, _: Demo) -> str:
    return run("node", HERE / "sequelize.js", login.url)


def with_drizzle_kit(login: Login, _: Demo) -> str:
    with tempfile.TemporaryDirectory() as folder:
        program = HERE / "node_modules/.bin/drizzle-kit"
        run(program, "pull", "--dialect=postgresql", f"--url={login.url}", f"--out={folder}")
        written = "".join(Path(folder, name).read_text() for name in ("schema.ts", "relations.ts"))
        # It writes the tables, and the names that they import, in the order in which the server happens to list them.
        return "\n\n".join(sorted(re.sub(r"(?m)^import .*", "", written).split("\n\n")))
