"""A program written against commit 8e2f0c7. What it printed there is in the JSON file beside it."""

import json
import sys

import pandas as pd
from sklearn.linear_model import LinearRegression

import dtr_core

analysis, data = dtr_core.load_analysis(sys.argv[1]), pd.read_csv(sys.argv[2])
analysis = analysis.replace(tuning=analysis.tuning.replace(bootstraps=30))
estimates = dtr_core.estimate(analysis, estimators=["nIPW", "nGCW", "nABCW"], data=data)
honest = dtr_core.honest_value(analysis, "nAIPW", data=data)
answer = dtr_core.best_rule(analysis, compare=[(350, 450)], data=data)
learned = dtr_core.estimate(analysis, ["nAIPW"], data=data, outcome_learner=LinearRegression())
summary = answer.summary()
found = {
    "columns": list(estimates.to_frame()),
    "best": estimates.summary()["best"],
    "means": estimates.to_frame().groupby("estimator")[["value", "se", "ess", "delta_1"]].mean().to_dict(),
    "honest": [honest.value, honest.low, honest.high],
    "answer": {key: summary[key] for key in ("estimator", "psi", "rule", "treated", "peak", "honest", "clear_gain")},
    "near_best": summary["near_best_share"],
    "verdict": answer.verdict.partition(":")[0],
    "comparisons": answer.comparison_table().select_dtypes("number").to_dict("list"),
    "bootstrap": dtr_core.bootstrap(analysis, ["nGCW"], data=data).optimum_table().to_dict("list"),
    "learner": learned.summary()["best"],
}
print(json.dumps(found, indent=1))
