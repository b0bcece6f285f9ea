"""One simulated study, written in each way that follow-up is really recorded. Treatment does nothing in it."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.scenarios import Scenario, coin, stage, study

COUNT, HAZARD, OTHER = 4, 0.12, 0.08
RISK = 1 - (1 - HAZARD) ** COUNT
COMPETED_RISK = sum(HAZARD * (1 - HAZARD - OTHER) ** period for period in range(COUNT))
RISK_BY_730 = 1 - np.exp(-730 / 1500)
RULE = [stage(marker="x", terms=["x", "age"])]


def over_visits(outcome=(), data=(), **visits):
    spec = {"patient": "id", "time": "visit", "count": COUNT, **visits}
    return study(RULE, outcome={"column": "y", "goal": "min", **dict(outcome)}, visits=spec, data=dict(data))


def with_times(**outcome):
    return study(RULE, outcome={"column": "y", "time": "days", "horizon": 730, "goal": "min", **outcome})


def courses(rng, n=600, other=0.0, leaving=0.1):
    """Every period until a patient's event. `came` says whether they still attended."""
    data = pd.DataFrame({"id": np.arange(n).repeat(COUNT) + 1, "visit": np.tile(range(COUNT), n)})
    x, lot = rng.normal(size=len(data)).round(2), rng.random(len(data))
    data = data.assign(x=x, age=rng.normal(size=n).round(1).repeat(COUNT), a=coin(rng, expit(-0.7 + 0.5 * x)))
    data["a"] = data.groupby("id").a.cummax()
    data["y"] = np.select([lot < HAZARD, lot < HAZARD + other], [1, 2])
    data["came"] = ~((rng.random(len(data)) < leaving) & (data.visit > 0)).groupby(data.id).cummax()
    return data[(data.y > 0).groupby(data.id).cumsum() - (data.y > 0) == 0].reset_index(drop=True)


def tidy(rng, **more):
    return courses(rng, **more).query("came").drop(columns="came")


def padded(data):
    every = pd.MultiIndex.from_product([data.id.unique(), range(COUNT)], names=["id", "visit"])
    data = data.set_index(["id", "visit"]).reindex(every).reset_index()
    return data.assign(age=data.groupby("id").age.transform("first"))


def days_early(data, rng):
    """Visits within six days of their schedule, and each event in a row of its own."""
    visits = data.assign(visit=data.visit * 90 + rng.integers(-6, 7, len(data)) * (data.visit > 0), y=0)
    events = data.query("y > 0")
    return pd.concat([visits, events[["id", "y"]].assign(visit=events.visit * 90 + rng.integers(7, 90, len(events)))])


def with_registry(rng):
    data = courses(rng, leaving=0.2)
    data.loc[~data.came, ["x", "a"]] = np.nan
    return data[data.came | (data.y == 1)].drop(columns="came")


def wide(data, name="{}_{}".format):
    table = data.pivot(index=["id", "age"], columns="visit")
    return table.set_axis([name(column, visit + 1) for column, visit in table.columns], axis=1).reset_index()


def redcap(data):
    """Baseline columns are in the first event alone, and the markers in a repeating instrument's own rows."""
    names = np.where(data.visit > 0, (data.visit * 3).map("month_{}_arm_1".format), "baseline_arm_1")
    data = data.assign(visit=names, age=data.age.where(data.visit == 0))
    return pd.concat([data.drop(columns="x"), data[["id", "visit", "x"]].assign(redcap_repeat_instrument="labs")])


def plain_trial(n=60):
    rng = np.random.default_rng(0)
    age, drug, before = rng.integers(30, 90, n), rng.random(n) < 0.5, rng.normal(150, 10, n).round()
    after = (before - drug * (age - 60) / 2 + rng.normal(0, 5, n)).round()
    columns = {"age": age, "arm": np.where(drug, "drug", "usual"), "before": before, "after": after}
    return pd.DataFrame({"record_id": [f"P-{i}" for i in range(n)], **columns})


def redcap_export(plain):
    """Two events, with the pressure in both, and up to three entries of a repeating instrument."""
    rows = []
    event, instrument, instance = (f"redcap_{part}" for part in ("event_name", "repeat_instrument", "repeat_instance"))
    for i, p in enumerate(plain.itertuples()):
        first = {"record_id": p.record_id, event: "baseline_arm_1", instrument: None, instance: None}
        rows.append(first | {"age": p.age, "arm": p.arm, "sbp": p.before})
        rows += [first | {instrument: "labs", instance: k + 1, "crp": 10 * i + k} for k in range(i % 4)]
        rows.append(first | {event: "month_6_arm_1", "sbp": p.after, "pain": i % 7})
    return pd.DataFrame(rows)


def intervals(data):
    return data.assign(start=data.visit * 30, stop=data.visit * 30 + np.where(data.y > 0, 11, 30)).drop(columns="visit")


def dated(days, form="%Y-%m-%d"):
    return (pd.Timestamp("2018-01-13") + pd.to_timedelta(days, "D")).dt.strftime(form)


def visit_layouts(data, rng):
    """By name, the file and its analysis."""
    site, weeks = (data.id - 1) // 25, np.where(data.visit > 0, (data.visit * 4).map("Week {}".format), "Baseline")
    words = data.y.map({0: "alive", 1: "dead"})
    return {
        "blank rows": (padded(data), over_visits()),
        "days early": (days_early(data, rng), over_visits(every=90)),
        "dates": (data.assign(visit=dated(data.visit * 91 + data.id, "%Y%m%d")), over_visits(every=91)),
        "months": (data.assign(visit=dated(data.visit * 92, "%Y-%m")), over_visits({"unit": "months"}, every=3)),
        "labels": (data.assign(visit=weeks), over_visits(every=4)),
        "labels, in days": (data.assign(visit=weeks), over_visits(every=28)),
        "dotted": (data.assign(id=site.astype(str) + "." + ((data.id - 1) % 25 + 1).astype(str)), over_visits()),
        "per site": (data.assign(id=(data.id - 1) % 25, site=site), over_visits(data={"cluster": "site"})),
        "ticks": (data.assign(y=data.y.where(data.y == 1)), over_visits()),
        "words": (data.assign(y=words), over_visits({"event": "dead"})),
        "wide": (wide(data), over_visits()),
        "wide, by week": (wide(data, lambda c, v: f"{c} week {4 * v - 4}"), over_visits(data={"wide": True}, every=4)),
        "REDCap": (redcap(data), over_visits(every=3)),
        "intervals": (intervals(data), over_visits(time="start", stop="stop", every=30)),
    }


def times(rng, n=600):
    x, age = rng.normal(size=(2, n)).round(2)
    ends = np.ceil([rng.uniform(300, 1500, n), rng.exponential(1500, n)])
    return pd.DataFrame({"x": x, "age": age, "a": coin(rng, expit(0.4 * x)), "days": ends.min(0), "y": ends.argmin(0)})


def time_layouts(data, rng):
    entry = pd.Series(rng.integers(0, 400, len(data)))
    forms = {"20180131": "%Y%m%d", "SAS": "%d%b%Y:00:00:00", "a zone": "%Y-%m-%dT00:00:00+02:00", "31012018": "%d%m%Y"}
    by_dates = {"time": "end", "start": "entry"}

    def with_dates(form="%Y-%m-%d"):
        return data.assign(entry=dated(entry, form), end=dated(entry + data.days, form)).drop(columns="days")

    deaths = with_dates().assign(seen=lambda d: d.end.where(d.y == 0), end=lambda d: d.end.where(d.y == 1))
    half, numbered = data.days // 2, data.assign(id=data.index)
    split = pd.concat([numbered.assign(start=0, days=half, y=0), numbered.assign(start=half)]).query("days > start")
    adtte = data.assign(USUBJID=data.index, PARAMCD="OS", AVAL=data.days, CNSR=(1 - data.y) * (1 + data.index % 2))
    adtte = pd.concat([adtte, adtte.assign(PARAMCD="PFS", AVAL=half + 1)]).drop(columns=["days", "y"])
    overall = {"keep": [{"column": "PARAMCD", "op": "==", "value": "OS"}]}
    return {name: (with_dates(form), with_times(**by_dates)) for name, form in forms.items()} | {
        "in months": (with_dates(), with_times(**by_dates, unit="months", horizon=730 / 30.4375 + 1e-9)),
        "last seen": (deaths, with_times(**by_dates, last_seen="seen")),
        "no status": (deaths.drop(columns="y"), with_times(**by_dates, column="end", last_seen="seen")),
        "ticks": (data.assign(y=data.y.where(data.y == 1)), with_times()),
        "1 and 2": (data.assign(y=data.y + 1), with_times(event=2)),
        "intervals": (split, with_times(start="start")),
        "ADTTE": (adtte, with_times(column="CNSR", time="AVAL", event=0).replace(data=overall)),
    }


def _laid_out(name, layouts, draw):
    analysis = layouts(draw(np.random.default_rng(0)), np.random.default_rng(0))[name][1]
    return Scenario(lambda rng: layouts(draw(rng), rng)[name][0], analysis)


def remedies():
    """By name, the mended study and its true risk."""
    visits = ("blank rows", "days early", "dotted", "per site", "wide", "REDCap", "intervals")
    return {
        **{f"visits, {name}": (_laid_out(name, visit_layouts, tidy), RISK) for name in visits},
        "visits, deaths from a registry": (Scenario(with_registry, over_visits(gap=0)), RISK),
        "visits, the same carried for a period": (Scenario(with_registry, over_visits(gap=1)), RISK),
        "visits, a competing event": (
            Scenario(lambda rng: tidy(rng, other=OTHER), over_visits({"competing": [2]})),
            COMPETED_RISK,
        ),
        **{
            f"times, {name}": (_laid_out(name, time_layouts, times), RISK_BY_730)
            for name in ("20180131", "in months", "last seen", "intervals", "ADTTE")
        },
    }


def guided_by_the_outcome(rng, n=2500, rule=None):
    """Six drifting quarterly visits. High sugar prompts insulin, which lowers a high value and raises a low one."""
    sugar, day, rows = rng.normal(8, 1.1, n), rng.integers(500, size=n), []
    steady = {"Hospital number": [f"H{i}" for i in range(n)], "Age": rng.integers(40, 80, n), "Sex": rng.choice(2, n)}
    for _ in range(6):
        insulin = rng.random(n) < 1 / (1 + np.exp(-0.9 * (sugar - 8))) if rule is None else rule(sugar)
        day = day + rng.integers(70, 113, n)
        dates = pd.Timestamp("2021-01-04") + pd.to_timedelta(day, "D")
        rows.append(pd.DataFrame(steady | {"Clinic date": dates.astype(str), "HbA1c": sugar, "insulin": 1 * insulin}))
        sugar = sugar + 0.15 - 0.6 * insulin * (sugar - 7.5) + rng.normal(0, 0.45, n)
    return pd.concat(rows, ignore_index=True).assign(Pressure=rng.normal(size=6 * n))
