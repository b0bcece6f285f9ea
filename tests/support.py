"""What several test modules share."""

import contextlib
import functools
import http.server
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from dtr_core.analysis import Analysis, Data, bundled_analysis
from dtr_core.analysis.validation import validated

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(name):
    path = ROOT.parent / "shared" / name
    require(path.exists(), f"../shared/{name} is absent")
    return path


def analysis_of(**content):
    return validated(Analysis, content)


def simulated(name="sim1", n=300, seed=1, coarse=5, bootstraps=40):
    analysis = bundled_analysis(name)
    analysis = analysis.with_thresholds([t.replace(step=t.step * coarse) for t in analysis.thresholds])
    tuning = analysis.tuning.replace(bootstraps=bootstraps)
    return analysis.replace(data=Data(source=name, n=n, seed=seed), tuning=tuning)


def sim1_sample():
    return simulated(bootstraps=500).replace(data=Data(path=str(DATA / "sim1_sample.csv")))


def generated(
    seed, n_stages, arms=2, smart=False, missing=False, known=False, truncate=None, yes_no=False, n=160, clusters=0
):
    """A random study whose patients lie exactly on thresholds, in steps of 0.1."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"site": rng.choice(["north", "south", "west"], n)})
    names = ["Drug A", "Drug B", "Drug C"][:arms] if seed % 2 else [3, 1, 2][:arms]
    stages, y, earlier = [], rng.normal(50, 1, n), []
    for t in range(n_stages):
        columns = [f"x{t}", f"z{t}"]
        for column in columns:
            data[column] = rng.normal(0.3, 0.3, n).round(1)
        chances = softmax(np.outer(data[f"x{t}"], np.arange(arms)) * 0.8, axis=1)
        given = (rng.random(n)[:, None] > chances.cumsum(axis=1)).sum(axis=1)
        data[f"a{t}"] = pd.Series(np.array(names, object)[given])
        y += data[f"z{t}"] + (given == 0) * (3 * data[f"x{t}"] - 1)
        thresholds = [
            {
                "column": column,
                "op": str(rng.choice(["<", "<=", ">", ">="])),
                "start": 0.1,
                "stop": [0.6, 0.4, 0.3][n_stages - 1],
                "step": 0.1,
                "window_max": float(rng.choice([0.1, 0.2 if n_stages == 1 else 0.1]))
                * (n_stages < 3 or column[0] == "x"),
                "window_step": 0.1,
            }
            for column in columns[: rng.integers(1, 3) if t < 2 else 1]
        ]
        stage = {
            "treatment": f"a{t}",
            "then": names[0],
            "otherwise": names[1],
            "when": str(rng.choice(["all", "any"])),
            "threshold": thresholds,
            "propensity_terms": [f"x{t}", *earlier[-1:]],
            "outcome_terms": ["site", *columns, columns, *earlier],
            "effect_terms": [f"x{t}"],
        }
        if known:
            stage["probabilities"] = dict(zip(map(str, names), [[0.4, 0.6], [0.2, 0.3, 0.5]][arms - 2], strict=True))
        if smart and t:
            data[f"again{t}"] = (rng.random(n) < 0.7).astype(int)
            data.loc[data[f"again{t}"] == 0, [*columns, f"a{t}"]] = np.nan
            stage["eligible"] = [{"column": f"again{t}", "op": "==", "value": 1}]
        stages.append(stage)
        earlier.append(f"a{t}")
    data["y"] = (y > y.median()).astype(float) if yes_no else y
    outcome = {"column": "y", "goal": str(rng.choice(["max", "min"])), "missing": "drop"}
    if missing:
        data.loc[rng.random(n) < 0.15 + 0.2 * (data["z0"] > 0.3), "y"] = np.nan
        outcome |= {"missing": "weight", "missing_terms": ["z0", "a0"]}
    tuning = {"c": 1.5, "k": 0.4, "lambda_bias": 0.7, "windows": "bootstrap", "bootstraps": 12, "seed": seed}
    read = {}
    if clusters:
        data["clinic"], read["cluster"] = (rng.random(n) ** 2 * clusters).astype(int), "clinic"
    models = {"truncate": truncate, "curves": False}  # The plain loops know straight lines alone.
    return analysis_of(data=read, outcome=outcome, stage=stages, tuning=tuning, models=models), data


def actg175():
    analysis = bundled_analysis("actg175")
    return analysis.replace(data=analysis.data.replace(source="file", path=str(shared("data/ACTG175.txt"))))


@contextlib.contextmanager
def serving(folder):
    """A folder's files on loopback."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:  # Left running, it would spin on its closed socket through every later test.
            server.shutdown()


EXAMPLE_ANSWERS = "Pressure at 6 months (mmHg)", "Treatment", ["Systolic pressure (mmHg)"]

# The dashboard's boxes and the card's calculator must read these alike.
TYPED_NUMBERS = {
    "1,2": 1.2,
    " 1.2 ": 1.2,
    ",5": 0.5,
    "−0,125": -0.125,
    "1,2345": 1.2345,
    "1234,567": 1234.567,
    "1.250": 1.25,
    "1,000,000": 1e6,
    "1.000.000": 1e6,
    "1,000.5": 1000.5,
    "1.000,5": 1000.5,
    "1\u202f000,5": 1000.5,
    "1’000": 1000,
    "1,5E3": 1500,
}
NO_NUMBERS = ["1,2,3", "1.2.3", "1,2.3", "1,000,5", "1 2", "12 mg", "nan", "inf", "1e999", "0x10", "1_0", ",", "-"]
NO_NUMBERS += ["10³", "1,²"]
