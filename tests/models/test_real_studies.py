"""Separation, blanks, curves, drop-out and known chances, against plain twins."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import dtr_core
from dtr_core.analysis import analysis_to_toml, parse_analysis
from dtr_core.estimators import ESTIMATORS, patient_terms
from tests import scenarios
from tests.reference.loops import Reference
from tests.scenarios import FLAWED, stage, study
from tests.support import shared


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def values(analysis, data, names=("nIPW", "nGCW", "nAIPW")):
    return dtr_core.estimate(analysis, names, data=data).to_frame()[["value", "se"]].to_numpy()


def test_a_separated_group_goes_to_its_limit_and_moves_nobody_else(rng):
    data = scenarios.no_choice(rng)
    fit, free = dtr_core.fit(FLAWED["no choice"].analysis, data=data), data.dialysis == 0
    chances = fit.propensities[0].chances[:, 1]
    assert_allclose(chances[free], smf.logit("a ~ marker + age", data[free]).fit(disp=False).predict(), rtol=1e-6)
    assert chances[~free].max() < 1e-6


@pytest.mark.parametrize("models", [{}, {"propensity": "penalised", "outcome": "penalised", "folds": 2}])
def test_rare_levels_and_near_twins_fit_in_every_resample_and_fold(rng, models):
    data = scenarios.sound(rng, 300).assign(site=["lone", *["north", "south"] * 149, "south"])
    data = data.assign(pounds=(data.age * 2.20462).round(5), y=data.y.mask(data.index.isin([5, 6])))
    analysis = study(
        [stage(terms=["marker", "age", "pounds", "site"])],
        outcome={"column": "y", "missing": "weight"},
        models=models,
        tuning={"bootstraps": 8},
    )
    result, plain = dtr_core.bootstrap(analysis, ["nAIPW"], data=data), values(study(), data, ["nAIPW"])
    assert result.failures == {}
    assert (np.abs(result.estimates["nAIPW"].value - plain[:, 0]) < plain[:, 1]).all()


def test_kept_blanks_equal_a_filled_column_with_its_indicator(rng):
    data = scenarios.blanks(rng).assign(stage=rng.choice(["I", "II", None], 800))
    data.loc[:4, "marker"] = np.nan
    analysis = study([stage(terms=["marker", "age", "stage"])], data={"blanks": "keep"})
    by_hand = data.assign(age=data.age.fillna(7), no_age=1 * data.age.isna(), stage=data.stage.fillna("none"))[5:]
    assert_allclose(
        values(analysis, data), values(study([stage(terms=["marker", "age", "no_age", "stage"])]), by_hand), rtol=1e-6
    )
    assert [(e.reason, e.rows) for e in dtr_core.fit(analysis, data=data).cohort.exclusions] == [("marker is blank", 5)]


def test_a_bent_column_is_patsys_natural_spline_in_both_models(rng):
    data, analysis = scenarios.curved(rng), FLAWED["curved"].mended
    assert dtr_core.fit(analysis, data=data).sample.bent == ({"age": False},)
    low, *inner, high = np.percentile(data.age, [5, 35, 65, 95])
    formula = f"y ~ cr(age, knots={[float(knot) for knot in inner]}, lower_bound={low}, upper_bound={high}) - 1"
    basis = pd.DataFrame(smf.ols(formula, data).exog[:, 1:], columns=["s1", "s2", "s3"])
    straight = study([stage(terms=["marker", *basis])], models={"curves": False})
    assert_allclose(values(analysis, data), values(straight, data.join(basis)), rtol=1e-6)


def test_straight_data_are_seldom_bent(rng):
    bent = [any(dtr_core.fit(FLAWED["curved"].mended, data=scenarios.sound(rng)).sample.bent) for _ in range(60)]
    assert sum(bent) <= 3


def test_drop_out_weights_and_q_agree_with_a_plain_twin(rng):
    data = scenarios.dropout(rng)
    stayed, estimates = data.y.notna(), dtr_core.estimate(scenarios.two_stages(), ESTIMATORS, data=data)
    first, second = (1 * (data[x] >= -1.5) for x in ("x1", "x2"))

    def weight(formula, followed, rows):
        chance = smf.logit(formula, data[rows].astype(float)).fit(disp=False).predict(data)
        return ((data[formula.split()[0]] == followed) / np.where(followed, chance, 1 - chance)).fillna(0)

    data["stayed"] = 1 * stayed
    w1 = weight("a1 ~ x1", first, data.index >= 0)
    ws = w1 * weight("stayed ~ x1 * a1", 1, data.index >= 0)
    w2 = ws * weight("a2 ~ x1 + a1 + x2", second, stayed)
    data["q2"] = smf.ols("y ~ x1 + a1 + x2 * a2", data).fit().predict(data.assign(a2=second))
    model = smf.ols("q2 ~ x1 * a1", data).fit()
    q1, own = model.predict(data.assign(a1=first)), model.predict(data)
    terms = q1 + w1 * (own - q1) + (ws * (data.q2 - own) + w2 * (data.y - data.q2)).fillna(0)
    assert estimates.n_used == 800
    assert estimates["nIPW"].value[0] == pytest.approx((w2 * data.y).sum() / w2.sum())
    assert (estimates["AIPW"].value[0], estimates["AIPW"].se[0]) == pytest.approx(
        (terms.mean(), terms.std(ddof=0) / 800**0.5)
    )


def test_leaving_a_smart_before_or_after_relapse_is_weighted_for(rng):
    data = scenarios.dropout(rng, smart=True, n=30_000)
    fit = dtr_core.fit(FLAWED["dropout in a SMART"].analysis, data=data)
    assert fit.cohort.arm_sizes().values.tolist()[-1] == ["2", "Had left the study", data.y.isna().sum()]
    found = values(fit.analysis, data, ["nIPW", "nAIPW"])
    assert fit.n == 30_000 and (np.abs(found[:, 0] - 10) < 3.5 * found[:, 1]).all()


def test_a_blank_treatment_in_a_complete_record_is_no_drop_out(rng):
    data = scenarios.dropout(rng)
    data.loc[data.y.first_valid_index(), "a2"] = np.nan
    assert [(e.reason, e.rows) for e in dtr_core.fit(scenarios.two_stages(), data=data).cohort.exclusions] == [
        ("a2 is blank", 1)
    ]


@pytest.mark.parametrize("given", ["p", {"1": "p", "0": "q"}])
def test_known_chances_can_differ_by_patient(rng, given):
    data = scenarios.sound(rng).assign(p=lambda d: np.where(d.age > 0, 0.75, 0.5))
    data = data.assign(a=scenarios.coin(rng, data.p), q=1 - data.p)
    analysis = parse_analysis(analysis_to_toml(study([stage(probabilities=given)])))
    weights = (data.a == (data.marker >= -1.5)) / np.where(data.a, data.p, data.q)
    assert values(analysis, data)[0, 0] == pytest.approx(np.average(data.y, weights=weights))
    for wrong, message in ((50, "In row 4, column “p” is no probability"), (1 - data.a[3], "In row 4, the")):
        with pytest.raises(dtr_core.DataError, match=message):
            dtr_core.fit(analysis, data=data.assign(p=data.p.mask(data.index == 3, wrong)))


def test_three_arms_match_statsmodels(rng):
    data = scenarios.sound(rng).assign(a=lambda d: d.a + (rng.random(600) < 0.3))
    expected = sm.MNLogit(data.a, sm.add_constant(data[["marker", "age"]])).fit(disp=False)
    model = dtr_core.fit(study(), data=data).propensities[0]
    assert_allclose([model.coefficients[1:], model.errors[1:]], [expected.params[1:], expected.bse[1:]], rtol=1e-4)
    assert values(study(), data)[0, 0] == pytest.approx(Reference(study(), data).estimate("nIPW", (-1.5,))[0])


@pytest.mark.parametrize(
    ("name", "patients", "difference", "se"),
    [("rhc", 5735, 0.037, 0.015), ("ist", 19_285, -0.0137, 0.0061), ("indo_rct", 602, -0.081, 0.026)],
)
def test_real_studies_give_the_independent_figures(name, patients, difference, se):
    analysis = dtr_core.load_analysis(shared(f"analyses/{name}.toml"))
    analysis = analysis.replace(data=analysis.data.replace(blanks="keep"), tuning={"bootstraps": 10})
    answer = dtr_core.best_rule(analysis)
    otherwise, then = (comparison.value.value for comparison in answer.comparisons[:2])
    assert sum(answer.treated[0].values()) == patients
    assert abs(then - otherwise - difference) < se / 2
    if name == "ist":
        by_hospital = dtr_core.fit(analysis.replace(data=analysis.data.replace(cluster="HOSPNUM")))
        aspirin = patient_terms(by_hospital.alike["Aspirin"], "nAIPW", analysis.tuning, 0).score()
        assert [answer.comparisons[1].value.se, aspirin.se] == pytest.approx([0.0046, 0.0123], abs=1e-4)
