"""A program written against commit 71ca994. What it printed there is in the JSON file beside it."""

import importlib
import json
import sys
from pathlib import Path

import dtr_core
from dtr_core.analysis import bundled_analysis
from dtr_core.cohort import SIMULATIONS, build_cohort, read_file, true_surface

stored = Path(sys.argv[1])
analysis, saved = (dtr_core.load_analysis(stored / name) for name in ("analysis.toml", "found.toml"))
visits = bundled_analysis("sim3")
visits = visits.replace(data=visits.data.replace(n=300), tuning={"bootstraps": 10})
answer, again = dtr_core.best_rule(analysis), dtr_core.best_rule(saved)
found = dtr_core.find_rule(analysis.replace(choice={}), ["marker", "weight", "grade"], size=1)
printed = {
    "exports": {
        package: [name for name in names if hasattr(importlib.import_module(package), name)]
        for package, names in json.loads((stored / "exports.json").read_text(encoding="utf-8")).items()
    },
    "patients": build_cohort(analysis, read_file(stored / "patients.csv")).n,
    "best": dtr_core.estimate(analysis).summary()["best"],
    "answer": [answer.psi, answer.honest.value, answer.recommendation.kind, answer.e_value],
    "keys": dict.fromkeys(answer.summary(), True),
    "checks": {check["name"]: check["passed"] for check in answer.summary()["checks"]},
    "over_time": dtr_core.risk_over_time(analysis)["risk"].tolist()[::10],
    "gain_by_share": dtr_core.gain_by_share(analysis)["gain"].tolist(),
    "saved search": [again.psi, again.rule, again.clear_gain, list(saved.search.columns)],
    "search": [[t.column for t in found.analysis.thresholds], found.clear_gain, next(iter(found.chosen))],
    "search keys": dict.fromkeys(found.summary(), True),
    "visits": dtr_core.estimate(visits, ["nIPW", "nAIPW", "nBCW"]).summary()["best"],
    "truth": [SIMULATIONS["sim3"].title, float(true_surface(visits).min().round(4))],
}
print(json.dumps(printed, indent=1))
