"""A few patients' paths past a rule's thresholds, and how many keep to the rule."""

import numpy as np

from dtr_core.analysis import Wording
from dtr_core.analysis.moves import treatments_of
from dtr_core.analysis.text import number_of
from dtr_core.cohort.visits import VisitCohort
from dtr_core.common import Floats
from dtr_core.diagnostics.read_back import examples, patient_name, treatments_given
from dtr_core.figures import theme
from dtr_core.figures.theme import Chart, Figure
from dtr_core.models.fit import Paths
from dtr_core.wording.next_move import holding, sentence_case

HELD_NOTE = (
    "The treatments of those who have had no event. Under the rule, the patients who still follow it are weighted to "
    "stand for all."
)


def note(wording: Wording) -> str:
    first = holding(wording, wording.analysis.stage[0].otherwise)
    return f"Each line is one patient, with an open dot while {first}. The dashed line is the threshold."


def held_chart(paths: Paths, wording: Wording) -> Chart:
    visits = np.arange(1, len(paths.present) + 1)
    across = theme.axis("Visit", dtick=max(len(paths.present) // 10, 1))
    names = [sentence_case(holding(wording, arm)) for arm in treatments_of(wording.analysis.stage)]
    panels: dict[str, Figure | None] = {}
    said = []
    for title, shares in (("Under the rule", paths.under_rule), ("As observed", paths.observed)):
        bars = [
            {
                "type": "bar",
                "x": theme.numbers(visits),
                "y": theme.numbers(share),
                "name": theme.text(name),
                "marker": {"color": colour},
                "hovertemplate": "%{y:.0%}",
            }
            for name, share, colour in zip(names, shares, theme.ARM_COLOURS, strict=False)
        ]
        up = theme.axis("Share of patients", tickformat=".0%", range=[0, 1])
        panels[title.lower()] = theme.figure(bars, across, up, title, barmode="stack")
        last = [f"{share:.0%} {name.lower()}" for name, share in zip(names, shares[:, -1], strict=False) if share >= 0]
        said.append(f"{title}, at the last visit: {', '.join(last) or 'nobody is left'}.")
    return Chart(panels, f"The treatments held at each visit. {' '.join(said)}", 340)


def paths_chart(paths: Paths, wording: Wording, psi: Floats) -> Chart:
    visits = np.arange(1, len(paths.present) + 1)
    across = theme.axis("Visit", dtick=max(len(paths.present) // 10, 1))
    panels: dict[str, Figure | None] = {}
    for axis, markers in enumerate(paths.markers):
        lines = []
        for position, (values, on, followed) in enumerate(zip(markers.T, paths.on.T, paths.followed, strict=True)):
            name, colour = ("Followed the rule", theme.colour_of("nIPW")) if followed else ("Departed", theme.NEUTRAL)
            marker = {"symbol": np.where(on, "circle", "circle-open").tolist(), "size": 8}
            first = followed not in paths.followed[:position]
            lines.append(
                theme.line(visits, values, name, colour, mode="lines+markers", marker=marker, showlegend=bool(first))
            )
        lines.append(theme.line(visits[[0, -1]], [psi[axis]] * 2, "Threshold", theme.MARK, "dash", showlegend=False))
        panels[f"marker {axis + 1}"] = theme.figure(lines, across, theme.axis(wording.axis(axis)))
    counts = [
        theme.line(visits, paths.present, "In the study", theme.NEUTRAL, mode="lines+markers"),
        theme.line(visits, paths.following, "Still following the rule", theme.colour_of("nIPW"), mode="lines+markers"),
    ]
    panels["following"] = theme.figure(counts, across, theme.axis("Patients", rangemode="tozero"))
    at_first = number_of(paths.following[0], "patient follows", "patients follow")
    said = f"{at_first} the rule at the first visit, and {paths.following[-1]:,} at the last."
    return Chart(panels, f"Some patients' paths with the thresholds drawn in. {said}", 340)


def timelines_chart(cohort: VisitCohort) -> Chart:
    """A few patients, period by period. It is for the screen alone."""
    patients = examples(cohort, 6).tolist()
    traces = []
    seen = set()
    for line, patient in enumerate(patients):
        on = treatments_given(cohort, patient)
        for treated, arm in enumerate(treatments_of(cohort.analysis.stage)):
            name = sentence_case(holding(cohort.wording, arm))
            if len(periods := np.flatnonzero(on == treated)):
                across = np.column_stack([periods + 0.05, periods + 0.95, periods * np.nan]).ravel()
                trace = theme.line(across, 0 * across + line, name, theme.ARM_COLOURS[treated], hoverinfo="name")
                traces.append(trace | {"line": trace["line"] | {"width": 9}, "showlegend": name not in seen})
                seen.add(name)
        story = cohort.measure.story(patient, cohort.wording)
        name, symbol = ("Event", "x") if story.startswith("had") else ("Followed to the end", "circle")
        name, symbol = (name, symbol) if cohort.measure.seen[patient] else ("Left", "circle-open")
        marker = {"symbol": symbol, "size": 11, "color": theme.MARK}
        traces.append(theme.dots([len(on)], [line], name, marker, showlegend=name not in seen, hoverinfo="name"))
        seen.add(name)
    names = [theme.text(patient_name(cohort, patient).split(" (row")[0]) for patient in patients]
    up = theme.axis("", tickvals=list(range(len(names))), ticktext=names, autorange="reversed", showgrid=False)
    panel = theme.figure(traces, theme.axis("Periods since the first visit", rangemode="tozero"), up)
    return Chart(
        {"timelines": panel}, f"The periods of {len(names)} patients, with their treatments and how they ended.", 300
    )
