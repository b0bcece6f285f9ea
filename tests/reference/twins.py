"""Each remedy in its plainest form, with statsmodels' formulas: AIPW at one regime of tests/scenarios.py."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats


def _chance(formula, data, rows):
    return smf.logit(formula, data[rows]).fit(disp=False).predict(data[rows]).reindex(data.index)


def _one_stage(data, psi, curved):
    terms = "marker + " + ("cr(age, df=3, constraints='center')" if curved else "age")
    if data.age.dtype.kind != "f":
        data = data.assign(age=data.age.fillna("blank"))
    elif data.age.isna().any():
        data, terms = data.assign(age=data.age.fillna(0), blank=1 * data.age.isna()), terms + " + blank"
    given, chance = 1 * (data.marker >= psi[0]), _chance(f"a ~ {terms}", data, data.a >= 0)
    q = smf.ols(f"y ~ {terms} + a * marker", data).fit().predict(data.assign(a=given))
    return q + (data.a == given) / np.where(given, chance, 1 - chance) * (data.y - q)


def _two_stages(data, psi):
    first, second = 1 * (data.x1 >= psi[0]), 1 * (data.x2 >= psi[1])
    data = data.assign(back=1 * data.x2.notna(), done=1 * data.y.notna())
    faces = (data.again == 1) if "again" in data else data.back == 1
    treated = faces & data.a2.notna()
    staying = _chance("back ~ x1 * a1", data, data.a1 >= 0)
    if "again" in data:
        staying *= _chance("done ~ x1 * a1 + x2", data, faces).fillna(1)
    p1, p2 = _chance("a1 ~ x1", data, data.a1 >= 0), _chance("a2 ~ x1 + a1 + x2", data, treated)
    w1 = (data.a1 == first) / np.where(first, p1, 1 - p1) * data.done / staying
    w2 = w1 * ((data.a2 == second) / np.where(second, p2, 1 - p2)).where(treated, 0)
    data["q2"] = smf.ols("y ~ x1 + a1 + x2 * a2", data).fit().predict(data.assign(a2=second)).where(treated, data.y)
    q1 = smf.ols("q2 ~ x1 * a1", data).fit().predict(data.assign(a1=first))
    return q1 + (w1 * (data.q2 - q1) + w2 * (data.y - data.q2)).fillna(0)


def interval_width(analysis, data, psi, curved):
    data = data.reset_index(drop=True)
    terms = _one_stage(data, psi, curved) if len(psi) == 1 else _two_stages(data, psi)
    unit = data[analysis.data.cluster] if analysis.data.cluster else data.index
    sums = pd.Series(terms - terms.mean()).groupby(unit).sum()
    return 2 * stats.t.ppf(0.975, len(sums) - 1) * np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / len(data)


def shrinkage(analysis, data):
    """Per stage, one over one less each patient's leverage; and the fewest residual degrees of freedom."""
    models = []
    for stage in analysis.stage:
        terms = [":".join(term) for term in stage.outcome_terms]
        effects = [f"C({stage.treatment}):{':'.join(term)}" for term in stage.effect_terms]
        formula = " + ".join([*terms, f"C({stage.treatment})", *effects])
        models.append(smf.ols(f"y ~ {formula}", data.infer_objects()).fit())
    leverages = np.array([model.get_influence().hat_matrix_diag for model in models])
    return 1 / (1 - leverages), min(model.df_resid for model in models)
