"""What a caller's own learner is given, and what is taken from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import dtr_core
from tests.support import generated


def values(analysis, data, **learners):
    return dtr_core.estimate(analysis, ["nAIPW"], data=data, **learners)["nAIPW"].value


def on(columns, model):
    return make_pipeline(make_column_transformer(("passthrough", columns)), model)


def test_a_pipeline_picks_columns_by_their_names_in_the_data():
    analysis, data = generated(2, 1)
    labelled = analysis.replace(labels={"x0": "Pressure (mmHg)", "a0": "Drug"}, levels={"a0": {"3": "High"}})
    wider = labelled.replace(stage=[analysis.stage[0].replace(propensity_terms=["z0", "x0", "site"])])
    outcome_columns = ["z0", "a0_3", "a0_3*x0"]
    learners = {"propensity_learner": on(["x0"], LogisticRegression())}
    fit = dtr_core.fit(wider, data=data, outcome_learner=on(outcome_columns, LinearRegression()), **learners)
    unseen, arm = fit.sample.folds == 0, 1 * (data.a0 == 3)
    x = ((data[["x0"]] - data.x0.mean()) / data.x0.std(ddof=0)).to_numpy()
    chances = LogisticRegression().fit(x[~unseen], arm[~unseen]).predict_proba(x[unseen])
    assert_allclose(fit.propensities[0].chances[unseen], chances, rtol=1e-6)
    terms = np.column_stack([data.z0, arm, arm * data.x0])
    outcomes = LinearRegression().fit(terms[~unseen], data.y[~unseen]).predict(terms[unseen])
    assert_allclose(fit.chain.own[0].values[0, arm, np.arange(fit.n)][unseen] + fit.centre, outcomes)


def test_every_kind_of_column_has_a_name_of_its_own():
    seen = set()

    class Watcher(LinearRegression):
        def fit(self, features, target):
            seen.add(tuple(features.columns))
            return super().fit(features, target)

    analysis, data = generated(2, 1, missing=True)
    values(analysis, data, outcome_learner=Watcher())
    stage, history = sorted(seen, key=len)
    assert stage == ("site_south", "site_west", "x0", "z0", "x0*z0", "a0_3", "a0_3*x0")
    assert len(set(history)) == len(history) and {"x0", "x0.1"} <= set(history)


def test_a_learner_that_was_written_for_arrays_still_works():
    class FirstColumns:
        def fit(self, features, target):
            self.model = LinearRegression().fit(features[:, :], target)
            return self

        def predict(self, features):
            return self.model.predict(features[:, :])

    analysis, data = generated(2, 1)
    plain = values(analysis, data, outcome_learner=LinearRegression())
    assert_allclose(values(analysis, data, outcome_learner=FirstColumns()), plain)


@pytest.mark.parametrize(("stages", "missing"), [(1, False), (1, True), (2, False)])
def test_a_classifier_of_the_outcome_gives_its_probabilities(stages, missing):
    """On a yes or no, Gini's impurity is twice the variance, so both stumps are the same and have the same means."""
    analysis, data = generated(4, stages, yes_no=True, missing=missing)
    analysis = analysis.with_thresholds([each.replace(stop=0.2) for each in analysis.thresholds])
    classifier = make_pipeline(DecisionTreeClassifier(max_depth=1, random_state=0))
    expected = values(analysis, data, outcome_learner=DecisionTreeRegressor(max_depth=1, random_state=0))
    assert_allclose(values(analysis, data, outcome_learner=classifier), expected, rtol=1e-9)


def searched(model, **options):
    return GridSearchCV(model, {}, cv=2, error_score="raise", **options)


HOLDERS = {
    "search": searched,
    "random search": lambda model: RandomizedSearchCV(model, {}, n_iter=1, cv=2, error_score="raise"),
    "search of a pipeline": lambda model: searched(make_pipeline(model)),
    "pipeline of a search": lambda model: make_pipeline(searched(model)),
    "stack": lambda model: StackingRegressor([("a", make_pipeline(model)), ("b", "drop")], model, cv=2),
    "pipeline of a plain stack": lambda model: make_pipeline(StackingRegressor([("a", model)], cv=2)),
    "vote": lambda model: VotingRegressor([("a", model), ("b", searched(model))]),
    "transformed": lambda model: TransformedTargetRegressor(make_pipeline(model)),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_each_patients_sampling_weight_reaches_every_inner_fit_and_score(holder):
    seen = []

    class Watcher(LinearRegression):
        def fit(self, features, target, sample_weight=None):
            seen.append((target, sample_weight))
            return super().fit(features, target, sample_weight)

        def score(self, features, target, sample_weight=None):
            seen.append((target, sample_weight))
            return super().score(features, target, sample_weight)

    analysis, data = generated(2, 1)
    data = data.assign(w=data.y - data.y.min() + 1)
    learner = HOLDERS[holder](Watcher())
    before = repr(learner.get_params())
    values(analysis.replace(data={"weight": "w"}), data, outcome_learner=learner)
    assert seen and repr(learner.get_params()) == before
    assert all(np.corrcoef(target, weights)[0, 1] == pytest.approx(1) for target, weights in seen)


def test_a_search_among_one_classifier_gives_what_that_classifier_does():
    analysis, data = generated(4, 2, yes_no=True)
    data = data.assign(w=np.random.default_rng(0).uniform(1, 9, len(data)))
    analysis = analysis.replace(data={"weight": "w"}).with_thresholds(
        [t.replace(stop=t.start) for t in analysis.thresholds]
    )
    alone, within = (
        values(analysis, data, outcome_learner=learner, propensity_learner=learner)
        for learner in (LogisticRegression(), searched(make_pipeline(LogisticRegression())))
    )
    assert_allclose(within, alone)


@pytest.mark.parametrize(
    "hold", [searched, CalibratedClassifierCV, lambda model: StackingClassifier([("a", make_pipeline(model))])]
)
def test_a_model_that_would_go_without_its_weights_is_named(hold):
    analysis, data = generated(2, 1, yes_no=True, missing=True)
    with pytest.raises(dtr_core.ModelError, match="KNeighborsClassifier takes no sample_weight"):
        values(analysis, data, outcome_learner=hold(KNeighborsClassifier()))


@pytest.mark.parametrize(
    ("learner", "options", "said"),
    [
        (LogisticRegression(), {}, "is a classifier, and this outcome is a measurement"),
        (LinearSVC(), {"yes_no": True}, "gives labels"),
        (KNeighborsClassifier(), {"yes_no": True, "missing": True}, "takes no sample_weight"),
        (on(["age"], LinearRegression()), {}, "given these columns, standardised: site_south, site_west, x0"),
        (LinearRegression, {}, r"Write LinearRegression\(\)"),
    ],
)
def test_a_learner_that_cannot_serve_is_refused_with_the_reason(learner, options, said):
    analysis, data = generated(2, 1, **options)
    with pytest.raises(dtr_core.ModelError, match=said):
        values(analysis, data, outcome_learner=learner)
