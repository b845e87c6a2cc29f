#!/usr/bin/env python3
"""Trains one classifier on complete, consented and noisily filtered data, read with pandas through the proxy.

The data is the Breast Cancer Wisconsin (Diagnostic) set of William H. Wolberg, W. Nick Street and Olvi L. Mangasarian,
from the UCI repository, as scikit-learn ships it. The consent is made up: 90% of the patients, at random.
"""

from __future__ import annotations

import contextlib
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
import psycopg
import sqlalchemy
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
import rig

#: Each patient gives the same answer for all three, so that only the mechanism differs. A real deployment must not do
#: that: the purpose without noise shows whom the others withhold.
PURPOSES = {
    "consented": '"none"',
    "dppf": '{ mechanism = "geometric", epsilon = 11, bits_per_element = 5 }',
    "one-sided": '{ mechanism = "one-sided", epsilon = 2.5 }',
}

CONFIG = """
proxy.listen = "127.0.0.1:{port}"
admin = {{ listen = "127.0.0.1:0", token = "example-admin-token" }}
database.url = "{url}"
privacy.secret = "fixed, so that the example repeats"

[[processors]]
name = "modeller"
password = "example"
purposes = {purposes}

[[subjects]]
name = "patient"
table = "patients"
key = "id"
consent_query = "SELECT id AS key, purpose, granted FROM consents"
"""


def main() -> None:
    binary = rig.argument_parser(__doc__).parse_args().binary
    patients = load_breast_cancer(as_frame=True).frame.rename_axis("id")
    patients["malignant"] = patients.pop("target") == 0
    training, test = train_test_split(patients, test_size=0.3, stratify=patients["malignant"], random_state=1)
    consenting = set(random.Random(1).sample(sorted(training.index), round(0.9 * len(training))))

    with rig.demo(binary) as demo:
        direct = demo.new_database("clinic")
        load(direct, training, consenting)
        with serve(binary, direct) as proxy:
            data = {purpose: read(replace(proxy, user=f"modeller+{purpose}")) for purpose in PURPOSES}
        complete = read(direct)

    if set(data["consented"].index) != consenting or any(set(rows.index) - consenting for rows in data.values()):
        raise SystemExit("the proxy's rows are not those of the patients who consented")
    scores = {name: score(rows, test) for name, rows in {"complete": complete, **data}.items()}
    print(pd.DataFrame.from_dict(scores, orient="index").round(3).to_string())


def engine(login: rig.Login) -> sqlalchemy.Engine:
    return sqlalchemy.create_engine("postgresql+psycopg://", creator=login.connect, poolclass=sqlalchemy.NullPool)


def load(direct: rig.Login, patients: pd.DataFrame, consenting: set[int]) -> None:
    patients.to_sql("patients", engine(direct))
    answers = [(key, purpose, key in consenting) for key in patients.index for purpose in PURPOSES]
    pd.DataFrame(answers, columns=["id", "purpose", "granted"]).to_sql("consents", engine(direct), index=False)


def read(login: rig.Login) -> pd.DataFrame:
    """The same query for every purpose: the login alone decides who is in the answer."""
    return pd.read_sql_query("SELECT * FROM patients ORDER BY id", engine(login), index_col="id")


def score(training: pd.DataFrame, test: pd.DataFrame) -> dict[str, float]:
    features = list(training.columns.drop("malignant"))
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(training[features], training["malignant"])
    return {
        "rows": len(training),
        "share malignant": training["malignant"].mean(),
        "recall": recall_score(test["malignant"], model.predict(test[features])),
        "ROC AUC": roc_auc_score(test["malignant"], model.decision_function(test[features])),
    }


@contextlib.contextmanager
def serve(binary: str, direct: rig.Login) -> Iterator[rig.Login]:
    proxy = replace(direct, user="modeller", password="example", port=rig.free_port())
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config, tempfile.TemporaryFile("w+") as log:
        config.write(CONFIG.format(port=proxy.port, url=direct.url, purposes=list(PURPOSES)))
        for name, privacy in PURPOSES.items():
            config.write(f'[[purposes]]\nname = "{name}"\nprivacy = {privacy}\n')
        config.flush()
        with subprocess.Popen([binary, "serve", "--config", config.name], stdout=log, stderr=log) as process:
            try:
                if not becomes_ready(proxy, process):
                    log.seek(0)
                    raise SystemExit(f"the proxy did not start:\n{log.read()}")
                yield proxy
            finally:
                process.terminate()


def becomes_ready(proxy: rig.Login, process: subprocess.Popen[bytes]) -> bool:
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(psycopg.OperationalError):
            proxy.connect().close()
            return True
        time.sleep(0.1)
    return False


if __name__ == "__main__":
    main()
