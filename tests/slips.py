"""Fresh draws of studies that are small, crowded or skewed, whose benefit varies, or in which the user slipped."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.scenarios import Scenario, by_time_1, censored, clustered, coin, sound, stage, study

TRIAL, HALF = {"randomised": True}, {"0": 0.5, "1": 0.5}


def noise_columns(rng, n, columns, share=0.5):
    data = pd.DataFrame(rng.normal(size=(n, columns))).add_prefix("v").rename(columns={"v0": "marker"})
    return data.assign(a=rng.permutation(np.arange(n) < share * n).astype(int), y=10 + rng.normal(size=n))


def crowded(n, columns, share=0.5, known=True):
    terms = ["marker", *(f"v{i}" for i in range(1, columns))]
    chances = {"probabilities": {"0": 1 - share, "1": share}} if known else {}
    return Scenario(partial(noise_columns, n=n, columns=columns, share=share), study([stage(terms=terms, **chances)]))


def skewed(draw, n=300, share=0.15, **sections):
    def data(rng):
        return sound(rng, n).assign(a=coin(rng, np.full(n, share)), y=draw(rng, n), site=np.arange(n) // 10)

    return Scenario(data, study(**sections))


def small_two_stages(rng, n=100):
    data = noise_columns(rng, n, 10).assign(a2=coin(rng, np.full(n, 0.5)))
    return data.assign(y=data.y + data.marker)


def small_visits(rng, n=150):
    """Three visits, and a final measurement that treatment does not change."""
    data = noise_columns(rng, n, 12).loc[np.arange(n).repeat(3)].rename_axis("patient").reset_index()
    started = pd.Series(coin(rng, np.full(3 * n, 0.35))).groupby(data.patient).cummax()
    return data.assign(visit=np.tile(range(3), n), a=started)


def whole_sites(rng, sites=20, name="site", size=25):
    data = clustered(rng, (size,) * sites)
    return data.assign(a=rng.permutation(np.arange(sites) % 2)[data.site]).rename(columns={"site": name})


_TEN, _TWELVE = (["marker", *(f"v{i}" for i in range(1, count))] for count in (10, 12))
THREE_VISITS = {"patient": "patient", "time": "visit", "count": 3}
NO_EFFECT = {
    "90 patients, 50 columns": crowded(90, 50),
    "300 patients, 50 columns": crowded(300, 50),
    "40 patients, 5 columns": crowded(40, 5),
    "24 patients, 2 columns": crowded(24, 2),
    "60 patients, 10 columns, chances estimated": crowded(60, 10, known=False),
    "60 patients, a fifth treated": crowded(60, 4, 0.2),
    "100 patients, two stages, 10 columns": Scenario(
        small_two_stages, study([stage(terms=_TEN, probabilities=HALF), stage("a2", "v1", _TEN, probabilities=HALF)])
    ),
    "150 patients, visits, 12 columns": Scenario(small_visits, study([stage(terms=_TWELVE)], visits=THREE_VISITS)),
    "80 patients, censored": Scenario(partial(censored, n=80), by_time_1()),
    "log-normal costs, 15% treated": skewed(lambda rng, n: rng.lognormal(7, 1.4, n)),
    "the same in clusters": skewed(lambda rng, n: rng.lognormal(7, 1.4, n), data={"cluster": "site"}),
    "days in hospital, 100 patients": skewed(lambda rng, n: rng.negative_binomial(0.6, 0.08, n), 100, 0.25),
    "costs that are mostly zero": skewed(lambda rng, n: (rng.random(n) < 0.3) * rng.gamma(1, 900, n)),
    "20 sites that each use one arm": Scenario(whole_sites, study(data={"cluster": "site"})),
}

BENEFITS = {
    "rising": lambda d: 0.25 + 0.4 * d.marker,
    "falling": lambda d: 0.25 - 0.4 * d.marker,
    "stepped": lambda d: np.where(d.marker > 0.8, -0.4, 0.4),
    "harm in a corner": lambda d: np.where((d.marker > 0) & (d.age < 0), -0.5, 0.4),
}


def with_benefit(rng, benefit, n=600):
    data = sound(rng, n)
    return data.assign(y=10 + data.marker + data.a * benefit(data) + rng.normal(size=n))


def with_two_benefits(rng, benefit, n=800):
    """The second decision's marker is `age`, and neither treatment changes what the other does."""
    data = with_benefit(rng, benefit, n).assign(a2=coin(rng, np.full(n, 0.5)))
    return data.assign(y=data.y + data.a2 * benefit(data.assign(marker=data.age)))


def reversed_visits(rng, n=900):
    """Treatment helps at each visit where the marker is low, and harms where it is high."""
    data = pd.DataFrame({"patient": np.arange(n).repeat(2), "visit": np.tile([0, 1], n)})
    data = data.assign(
        marker=rng.normal(size=2 * n), age=rng.normal(size=n).repeat(2), a=coin(rng, np.full(2 * n, 0.5))
    )
    total = (-data.a * data.marker).groupby(data.patient).transform("sum")
    return data.assign(y=total + rng.normal(size=n).repeat(2))


def reversed_event(rng, n=1200):
    data = sound(rng, n, randomised=True)
    ends = np.array([rng.exponential(3, n), rng.exponential(1.5 * np.exp(-data.a * data.marker))])
    return data.assign(time=ends.min(axis=0), y=ends.argmin(axis=0))


def mediated(rng, name="crp"):
    data = sound(rng, 300, randomised=True)
    between = data.a + rng.normal(size=300)
    return data.assign(**{name: between}, y=data.y + 2 * between)


def final_weight(rng):
    data = sound(rng).assign(before=rng.normal(80, 12, 600))
    return data.assign(kg=(data.before + data.y).round(1))


def code_for_unknown(column, code, share=0.03, draw=sound):
    def data(rng):
        found = draw(rng)
        return found.assign(**{column: found[column].mask(rng.random(len(found)) < share, code)})

    return data


def yes_no(rng):
    return sound(rng).assign(y=lambda d: coin(rng, expit(0.5 * d.marker)))


def visits_by_site(rng):
    data = reversed_visits(rng, 400).assign(ward=lambda d: (d.patient // 20).map("W{}".format))
    return data.assign(a=data.patient // 20 % 2)


def adjusted_for(*extra, **sections):
    return study([stage(terms=["marker", "age", *extra])], **sections)


_EACH = {"patient": "patient", "time": "visit", "count": 2, "rule": "each"}
_TWO_STAGES = study([stage(), stage("a2", "age", ["marker", "age", "a"])])
RULES = {
    "one threshold": study(),
    "two thresholds": study([stage() | {"threshold": [*stage()["threshold"], *stage(marker="age")["threshold"]]}]),
    "two stages": _TWO_STAGES,
}
SLIPS = {
    "reversed": Scenario(partial(with_benefit, benefit=lambda d: 0.4 - 0.8 * d.marker), check="direction"),
    "reversed, at two stages": Scenario(
        partial(with_two_benefits, benefit=lambda d: -0.8 * d.marker), _TWO_STAGES, "direction"
    ),
    "reversed, over visits": Scenario(reversed_visits, study(visits=_EACH), "direction"),
    "reversed, for an event": Scenario(reversed_event, by_time_1(), "direction"),
    "a mediator in a trial": Scenario(mediated, adjusted_for("crp", data=TRIAL), "later_columns"),
    "a mediator named as later": Scenario(
        partial(mediated, name="crp_week4"), adjusted_for("crp_week4"), "later_columns"
    ),
    "the final weight": Scenario(final_weight, adjusted_for("before", "kg"), "later_columns"),
    "a copy of the follow-up time": Scenario(
        lambda rng: censored(rng).assign(stay=lambda d: (30 * d.time).round()),
        by_time_1([stage(terms=["marker", "age", "stay"])]),
        "later_columns",
    ),
    "999 in the outcome": Scenario(code_for_unknown("y", 999), check="odd_values"),
    "−99 in a column": Scenario(code_for_unknown("age", -99), check="odd_values"),
    "9 among 0 and 1": Scenario(code_for_unknown("y", 9, 0.05, yes_no), check="odd_values"),
    "9999 as a time": Scenario(code_for_unknown("time", 9999, draw=censored), by_time_1(), "odd_values"),
    "999 at a visit": Scenario(
        code_for_unknown("marker", 999, draw=partial(reversed_visits, n=300)), study(visits=_EACH), "odd_values"
    ),
    "sites that each use one arm": Scenario(whole_sites, check="shared_treatment"),
    "four wards": Scenario(partial(whole_sites, sites=4, name="ward", size=100), check="shared_treatment"),
    "ten wards with some crossing over": Scenario(
        lambda rng: whole_sites(rng, 10, "ward", 50).assign(a=lambda d: d.a ^ coin(rng, np.full(len(d), 0.12))),
        check="shared_treatment",
    ),
    "9 on a scale from 0 to 6": Scenario(
        code_for_unknown("y", 9, 0.08, lambda rng: sound(rng).assign(y=rng.integers(0, 7, 600))), check="odd_values"
    ),
    "eight doctors who nearly do": Scenario(
        lambda rng: whole_sites(rng, 8, "akte", 50).assign(
            akte=lambda d: d.akte.map("Dr {}".format), a=lambda d: d.a ^ coin(rng, np.full(len(d), 0.04))
        ),
        check="shared_treatment",
    ),
    "wards, over visits": Scenario(visits_by_site, study(visits=_EACH), "shared_treatment"),
}
