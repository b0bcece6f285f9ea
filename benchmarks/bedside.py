"""A rule at the bedside: how often an ordinary patient gets no arm, and how often a slip gets none.

The patients are real, from `shared/data`. Arms and outcomes are drawn, since a rule's ranges do not depend on them.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import dtr_core
from benchmarks.common import SHARED, run_parts
from dtr_core.practice import FrozenRule
from tests.scenarios import stage, study

# The rule cuts the first column, and adjusts for the others.
_STUDIES = {
    "ist.csv": "RSBP AGE RDELAY",
    "gusto.csv": "sysbp age pulse weight",
    "indo_rct.csv": "risk age",
    "licorice.csv": "preOp_calcBMI preOp_age",
    "rotterdam.csv": "pgr age nodes er",
    # The definition of far was chosen with these three in view.
    "ACTG175.txt": "cd40 age wtkg cd80 preanti",
    "byar_prostate.csv": "ap age wt sbp hg sz",
    "rhc.csv": "crea1 age edu surv2md1 aps1 meanbp1 wblc1 hrt1 resp1 temp1 pafi1 alb1 hema1 bili1 sod1 pot1 paco21 ph1 "
    "wtkilo1",
}
_OTHER_UNITS = [
    ("ist.csv", "RSBP", "kPa", 0.1333),
    ("ist.csv", "AGE", "months", 12),
    ("gusto.csv", "weight", "lb", 2.205),
    ("rotterdam.csv", "pgr", "ten times", 10),
    ("rhc.csv", "crea1", "µmol/L", 88.4),
    ("rhc.csv", "bili1", "µmol/L", 17.1),
    ("ACTG175.txt", "cd40", "10⁹/L", 0.001),
]
_SIZES = (100, 300, 1000, 10_000)
_SHORT_LISTS = 20


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "data" / name, sep=" " if name.endswith(".txt") else ",")


def _frozen(patients: pd.DataFrame, rng: np.random.Generator) -> FrozenRule:
    marker, *others = patients.columns
    cut = float(patients[marker].median())
    threshold = [{"column": marker, "op": ">=", "start": cut, "stop": cut, "step": 1}]
    analysis = study([stage(marker=marker, terms=others, threshold=threshold)], data={"randomised": True})
    data = patients.assign(a=rng.permutation(len(patients)) % 2, y=rng.normal(size=len(patients)))
    return dtr_core.best_rule(analysis, data=data).freeze()


def _splits(patients: pd.DataFrame, n: int, draws: int, seed: int) -> Iterator[tuple[FrozenRule, pd.DataFrame]]:
    rng = np.random.default_rng(seed)
    for _ in range(draws):
        shuffled = patients.sample(frac=1, random_state=rng)
        yield _frozen(shuffled[:n], rng), shuffled[n:]


def _refused(rule: FrozenRule, patients: pd.DataFrame) -> float:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return 100 * rule.assign(patients).isna().mean()


def _refused_in_fours(rule: FrozenRule, patients: pd.DataFrame) -> float:
    return float(np.mean([_refused(rule, patients[4 * place : 4 * place + 4]) for place in range(_SHORT_LISTS)]))


def ordinary(draws: int, seed: int) -> None:
    print("| Study | Columns | Frozen on | % refused | % refused in lists of four |\n|---|---|---|---|---|")
    for name, columns in _STUDIES.items():
        patients = _read(name)[columns.split()].dropna()
        for n in (n for n in _SIZES if n + 4 * _SHORT_LISTS < len(patients)):
            pairs = _splits(patients, n, draws, seed)
            whole, fours = np.mean([(_refused(*pair), _refused_in_fours(*pair)) for pair in pairs], axis=0)
            print(f"| {name} | {patients.shape[1]} | {n:,} | {whole:.2f} | {fours:.2f} |", flush=True)


def elsewhere(draws: int, seed: int) -> None:
    first = _read("rotterdam_nodepos.csv")
    second = _read("gbsg.csv")
    columns = ["age", "size", "grade", "nodes", "pgr", "er"]
    for marker in columns:
        rule = _frozen(first[list(dict.fromkeys([marker, *columns]))], np.random.default_rng(seed))
        print(f"Rotterdam to GBSG, by {marker}: {_refused(rule, second):.2f}% refused")


def laboratory(draws: int, seed: int) -> None:
    """Each test's first result in an admission, frozen on half of the patients and applied to the others."""
    rng = np.random.default_rng(seed)
    results = _read("mimic_demo/labevents.csv.gz").dropna(subset=["hadm_id", "valuenum"]).sort_values("charttime")
    results = results.drop_duplicates(["hadm_id", "itemid"])
    shares = []
    for _, test in results.groupby("itemid"):
        if len(test) < 100 or test.valuenum.nunique() <= 10:
            continue
        patients = test.subject_id.unique()
        is_first = test.subject_id.isin(rng.choice(patients, len(patients) // 2, replace=False))
        shares.append(_refused(_frozen(test[is_first][["valuenum"]], rng), test[~is_first][["valuenum"]]))
    print(f"{len(shares)} tests in MIMIC: {np.mean(shares):.2f}% refused on average, and at most {max(shares):.1f}%")


def slips(draws: int, seed: int) -> None:
    """One slip is among 40 ordinary rows."""
    for name in ("ist.csv", "gusto.csv", "indo_rct.csv", "rotterdam.csv", "rhc.csv"):
        marker, age = _STUDIES[name].split()[:2]
        patients = _read(name)[[marker, age]].dropna()
        wrong = {f"age {years}": (age, years) for years in (4, 8, 12, 15)}
        wrong |= {f"{marker} {value}": (marker, value) for value in (0, -5)}
        for n in (n for n in (300, 1000) if n < len(patients)):
            caught = []
            for rule, others in _splits(patients, n, draws, seed):
                lists = (others[:41].assign(**{c: [v, *others[c][1:41]]}) for c, v in wrong.values())
                caught.append([rule.assign(rows).iloc[0] is None for rows in lists])
            shares = (f"{what} {share:.0%}" for what, share in zip(wrong, np.mean(caught, axis=0), strict=True))
            print(f"{name}, frozen on {n:,}, no arm for: {', '.join(shares)}", flush=True)
    for name, column, unit, factor in _OTHER_UNITS:
        caught = []
        for rule, others in _splits(_read(name)[[column]].dropna(), 1000, draws, seed):
            alone = np.mean([_refused(rule, factor * others[row : row + 1]) for row in range(_SHORT_LISTS)])
            caught.append((alone, _refused_in_fours(rule, factor * others)))
        alone, fours = np.mean(caught, axis=0)
        print(
            f"{name}, {column} in {unit}: no arm for {alone:.0f}% alone, and {fours:.0f}% in lists of four", flush=True
        )


if __name__ == "__main__":
    run_parts(__doc__, {"ordinary": ordinary, "elsewhere": elsewhere, "laboratory": laboratory, "slips": slips}, 20)
