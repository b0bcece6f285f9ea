"""A list with its advice, and pictures of a rule's test on other patients and of the trial that would settle it."""

from collections.abc import Mapping

import pandas as pd

from dtr_core.figures import theme
from dtr_core.figures.benefit import groups_table, intervals_chart
from dtr_core.figures.tables import to_excel
from dtr_core.figures.theme import Chart
from dtr_core.practice import Advice, Plan, Validation
from dtr_core.practice.arms import groups_in, in_the_rules_names
from dtr_core.practice.handing_back import for_excel
from dtr_core.practice.list_rows import columns_compared, columns_of_numbers


def advice_to_excel(advice: Advice) -> bytes:
    frame = advice.to_frame()
    table = advice.table
    amounts = set(map(table.spelled, [*columns_of_numbers(advice.rule), *columns_compared(advice.rule)]))
    for place, name in enumerate(table.frame):
        frame.isetitem(place, for_excel(table, name, name in amounts))
    return to_excel(frame)


def promise_chart(found: Validation) -> Chart:
    gains = {"Promised by the first study": found.promised} if found.promised else {}
    gains["Found in this subgroup" if found.among else "Found in these patients"] = found.gain
    return intervals_chart(f"The rule against {found.against}", gains, found.wording)


def sites_chart(found: Validation) -> Chart:
    gains = found.sites | {"All": found.gain}
    return intervals_chart(f"The rule against {found.against}, by site", gains, found.wording)


def groups_in_both(found: Validation) -> pd.DataFrame:
    rule = found.rule
    first = groups_in(rule, rule.origin) if rule.origin else ()
    second = in_the_rules_names(rule, found.groups, found.arms)
    studies = {"The first": first, f"This one, where {found.among}" if found.among else "This one": second}
    tables = {name: groups_table(groups, rule.wording, rule.cuts) for name, groups in studies.items() if groups}
    tables = {name: table.drop(columns="In unseen patients", errors="ignore") for name, table in tables.items()}
    return pd.concat(tables, names=["Study"]).reset_index(level=0) if tables else pd.DataFrame()


def power_chart(plans: Mapping[str, Plan]) -> Chart:
    traces = []
    for (name, plan), colour in zip(plans.items(), map(theme.colour_of, ("nIPW", "nGCW")), strict=False):
        traces.append(theme.line(plan.curve["patients"], plan.curve["power"], name, colour))
        traces.append(theme.dots([plan.patients], [plan.power], name, {"color": colour, "size": 11}, showlegend=False))
    x = theme.axis("Patients in the trial", rangemode="tozero")
    y = theme.axis("Chance of confirming the rule", tickformat=".0%", range=[0, 1])
    panel = theme.figure(traces, x, y, legend={"orientation": "h", "y": 1, "yanchor": "bottom"})
    return Chart({"power": panel}, " ".join(plan.text for plan in plans.values()), 360)
