"""Runs npm's oidc-provider, as `clients/oidc-provider.js` sets it up."""

from __future__ import annotations

import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path

from rig import ROOT


@contextlib.contextmanager
def serve(issuer: str, console: str, *certificate_and_key: Path) -> Iterator[None]:
    command = ["node", str(ROOT / "scripts/clients/oidc-provider.js"), issuer, console, *map(str, certificate_and_key)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            said = ""
            for line in process.stdout or []:
                if line == "listening\n":
                    break
                said += line
            else:
                raise SystemExit(f"the provider did not start:\n{said}")
            yield
        finally:
            process.kill()
