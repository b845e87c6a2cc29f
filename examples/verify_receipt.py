"""Verifies a consent receipt offline, by docs/receipt-format.md alone. Needs the package `cryptography`.

python verify_receipt.py --signer PUB.pem --purpose marketing [--processor NAME] [--status ANSWER.json] RECEIPT.json
python verify_receipt.py --vectors tests/receipts/vectors.json
"""

import argparse
import json
import re
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key

Document = dict[str, Any]
Check = Callable[[Any], bool]


class RejectedError(Exception):
    """Names the step that failed."""


def require(condition: bool, outcome: str) -> None:
    if not condition:
        raise RejectedError(outcome)


def text(pattern: str) -> Check:
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value) is not None


def integer(least: int, most: int) -> Check:
    return lambda value: type(value) is int and least <= value <= most


def array(*kinds: Check) -> Check:
    return lambda value: isinstance(value, list) and all(any(kind(entry) for kind in kinds) for entry in value)


def fields(optional: tuple[str, ...] = (), **names: Check) -> Check:
    return lambda value: (
        isinstance(value, dict)
        and names.keys() - optional <= value.keys() <= names.keys()
        and all(names[name](value[name]) for name in value)
    )


def is_time(value: object) -> bool:
    if not text(r"(?a)\d{4}-\d\d-\d\dT([01]\d|2[0-3]):\d\d:\d\d(\.\d{0,5}[1-9])?Z")(value):
        return False
    first, end = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 30, 22, 0, 1, tzinfo=UTC)
    return first <= datetime.fromisoformat(str(value)) < end


TEXT, ID = text("[^\ud800-\udfff]*"), text("[^,\ud800-\udfff]+")
HEX32, HEX64, NODE = text("[0-9a-f]{64}"), text("[0-9a-f]{128}"), integer(0, 2**33 - 2)
URL = text(r"(?=.{,2000}\Z)https?:/(/(?!\.\.?(/|\Z))[A-Za-z0-9._~:\[\]-]+)+")
SIGNED = {"format": integer(1, 1), "signer": HEX32, "signature": HEX64}
RECEIPT = fields(
    ("expires_at", "provider"),
    **SIGNED,
    id=HEX32,
    issued_at=is_time,
    expires_at=is_time,
    provider=fields(url=URL, key=HEX32),
    root=HEX32,
    parts=array(
        fields(node=NODE, id=ID, value=TEXT, purposes=array(TEXT), salt=HEX32),
        fields(node=NODE, id=ID, purposes=array(TEXT), value_hash=HEX32),
        fields(node=NODE, hash=HEX32),
    ),
)
ANSWER = fields((), **SIGNED, receipt=HEX32, status=text("established|vanished"), at=is_time, nonce=text("[ -~]{,100}"))
RFC_3339 = text(r"(?ai)\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)")
LIMITS = {"from": RFC_3339, "until": RFC_3339, "processors": array(TEXT)}


def require_distinct(values: list[Any]) -> None:
    require(len(set(values)) == len(values), "malformed")


def read(data: bytes, is_well_formed: Check) -> Document:
    def without_repeats(pairs: list[tuple[str, Any]]) -> Document:
        require_distinct([name for name, _ in pairs])
        return dict(pairs)

    require(len(data) <= 16 << 20, "malformed")
    try:
        document: Document = json.loads(data.decode("utf-8-sig"), object_pairs_hook=without_repeats)
        require(is_well_formed(document), "malformed")
    except (ValueError, RecursionError):
        raise RejectedError("malformed") from None
    return document


def frame(*values: str | bytes) -> bytes:
    encoded = [value.encode() if isinstance(value, str) else value for value in values]
    return b"".join(len(value).to_bytes(8, "big") + value for value in encoded)


def part_hash(part: Document) -> bytes:
    if "hash" in part:
        return bytes.fromhex(part["hash"])
    if "value" in part:
        value_hash = sha256(b"\2" + frame(bytes.fromhex(part["salt"]), part["value"])).digest()
    else:
        value_hash = bytes.fromhex(part["value_hash"])
    return sha256(b"\0" + frame(part["id"], value_hash, *part["purposes"])).digest()


def root_hash(parts: list[Document]) -> bytes:
    given = {part["node"]: part for part in parts}
    ancestors = {((node + 1) >> steps) - 1 for node in given for steps in range(1, (node + 1).bit_length())}
    require(ancestors.isdisjoint(given), "tree")

    def node_hash(node: int) -> bytes:
        if node in given:
            return part_hash(given[node])
        require(node in ancestors, "tree")
        return sha256(b"\1" + frame(node_hash(2 * node + 1), node_hash(2 * node + 2))).digest()

    return node_hash(0)


def check_signature(document: Document, message: bytes) -> None:
    signer = bytes.fromhex(document["signer"])
    y = int.from_bytes(signer, "little") % 2**255
    require((y**3 - y) * (121665 * y**4 - 243332 * y**2 + 121666) % (2**255 - 19) != 0, "signature")
    key = Ed25519PublicKey.from_public_bytes(signer)
    try:
        key.verify(bytes.fromhex(document["signature"]), message)
    except InvalidSignature:
        raise RejectedError("signature") from None


def established_at(answer: Document, receipt: Document) -> datetime:
    signed = (answer[name] for name in ("signer", "receipt", "status", "at", "nonce"))
    check_signature(answer, frame("pgconsent status 1", *signed))
    require("provider" in receipt and answer["receipt"] == receipt["id"], "answer")
    require(answer["signer"] == receipt["provider"]["key"], "signer")
    require(answer["status"] == "established", "vanished")
    return datetime.fromisoformat(answer["at"])


def check_terms(parts: list[Document], processor: str | None, time: datetime) -> None:
    value = next((part["value"] for part in parts if "value" in part and part["id"] == "terms"), None)
    if value is None:
        require(processor is None or all("value" in part for part in parts), "terms")
    elif value.lstrip(" \t\n\r").startswith("{"):
        try:
            pairs = [pair for pair in json.loads(value, object_pairs_hook=tuple) if pair[0] in LIMITS]
            terms = {name: limit for name, limit in pairs if limit is not None}
            require(len(dict(pairs)) == len(pairs) and all(LIMITS[name](terms[name]) for name in terms), "terms")
            require("from" not in terms or datetime.fromisoformat(terms["from"].upper()) <= time, "terms")
            require("until" not in terms or time < datetime.fromisoformat(terms["until"].upper()), "terms")
        except (ValueError, RecursionError):
            raise RejectedError("terms") from None
        require("processors" not in terms or processor in terms["processors"], "terms")


def verify(data: bytes, signer: str, purpose: str, processor: str | None, moment: bytes | datetime) -> None:
    """`moment` is a status answer, or the present time."""
    receipt = read(data, RECEIPT)
    parts, provider = receipt["parts"], receipt.get("provider", {"url": "", "key": ""})
    require(len(parts) <= 65_536, "malformed")
    require_distinct([part["node"] for part in parts])
    require_distinct([part["id"] for part in parts if "id" in part])
    require(root_hash(parts).hex() == receipt["root"], "tree")
    signed = (receipt.get(name, "") for name in ("signer", "root", "issued_at", "expires_at"))
    message = frame("pgconsent receipt 1", *signed, provider["url"], provider["key"])
    check_signature(receipt, message)
    require(sha256(message).hexdigest() == receipt["id"], "malformed")
    require(receipt["signer"] == signer, "signer")
    time = moment if isinstance(moment, datetime) else established_at(read(moment, ANSWER), receipt)
    items = [part for part in parts if "value" in part]
    allowed = (any(f"{purpose}.".startswith(f"{name}.") for name in item["purposes"]) for item in items)
    require(bool(items) and all(allowed), "purpose")
    require("expires_at" not in receipt or time < datetime.fromisoformat(receipt["expires_at"]), "expired")
    check_terms(parts, processor, time)


def outcome(data: bytes, signer: str, purpose: str, processor: str | None, moment: bytes | datetime) -> str:
    try:
        verify(data, signer, purpose, processor, moment)
    except RejectedError as rejection:
        return str(rejection)
    return "valid"


def agrees(case: Document) -> bool:
    receipt = case["receipt"] if isinstance(case["receipt"], str) else json.dumps(case["receipt"])
    moment = json.dumps(case["status"]).encode() if "status" in case else datetime.fromisoformat(case["now"])
    found = outcome(receipt.encode(), case["signer"], case["purpose"], case.get("processor"), moment)
    if found != case["outcome"]:
        print(f"{case['name']}: {found}, but should be {case['outcome']}")
    return bool(found == case["outcome"])


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("--vectors", "--signer", "--status"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--purpose")
    parser.add_argument("--processor")
    parser.add_argument("receipt", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.vectors:
        results = [agrees(case) for case in json.loads(arguments.vectors.read_bytes())["cases"]]
        print(f"{sum(results)} of {len(results)} vectors agree")
        return all(results)
    if not (arguments.signer and arguments.purpose and arguments.receipt):
        parser.error("give --signer, --purpose and a receipt, or --vectors")
    key = load_pem_public_key(arguments.signer.read_bytes())
    if not isinstance(key, Ed25519PublicKey):
        parser.error("--signer is not an Ed25519 key")
    moment = arguments.status.read_bytes() if arguments.status else datetime.now(UTC)
    signer = key.public_bytes_raw().hex()
    found = outcome(arguments.receipt.read_bytes(), signer, arguments.purpose, arguments.processor, moment)
    print(found)
    return found == "valid"


if __name__ == "__main__":
    try:
        sys.exit(0 if main() else 1)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
