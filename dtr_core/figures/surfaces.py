"""The value surfaces."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtr_core.common import Floats
from dtr_core.estimators import DEFAULT_ESTIMATOR, Estimates, Surface, best_regimes, patient_terms
from dtr_core.figures import theme
from dtr_core.figures.maps import Scale, flat_map, intervals, maps_on_one_scale, pins_at, surface_3d, veil
from dtr_core.figures.plane import Plane
from dtr_core.figures.theme import Chart, Figure
from dtr_core.models import Fit

TRUTH = "True surface"
LARGE = 570
_SMALL = 410
_LEVEL_COLOUR = "#C2185B"


class Level(NamedTuple):
    """The best way of treating everyone alike, and its value."""

    name: str
    value: float


def best_level(fit: Fit, surface: Surface) -> Level | None:
    tuning = surface.analysis.tuning
    sign = surface.analysis.outcome.sign
    values = {
        name: patient_terms(static, surface.estimator, tuning, 0).score().value for name, static in fit.alike.items()
    }
    known = [Level(name, float(fit.scale.clip(value))) for name, value in values.items() if np.isfinite(value)]
    if surface.analysis.choice.max_share < 1:  # Only giving nobody the rule's `then` is sure to be possible.
        known = [level for level in known if level.name == next(iter(values))]
    return max(known, key=lambda level: sign * level.value, default=None)


def level_trace(plane: Plane, label: str, level: float, values: Floats, three_d: bool) -> Figure:
    name = theme.text(label)
    ends = [ticks[[0, -1]] for ticks in plane.ticks]
    if plane.is_curve:
        return theme.line(
            ends[0],
            [level] * 2,
            label,
            _LEVEL_COLOUR,
            "dash",
            hoverinfo="skip",
            showlegend=True,
        )
    plain = {
        "name": name,
        "showscale": False,
        "hoverinfo": "skip",
        "colorscale": [[0, _LEVEL_COLOUR], [1, _LEVEL_COLOUR]],
    }
    if three_d:
        across = ends[0][[0, 1, 1, 0, 0]]
        up = ends[1][[0, 0, 1, 1, 0]]
        # A frame and its wires, since a sheet would hide the surface and catch the clicks meant for it.
        wires = [([x, x, np.nan], [*ends[1], np.nan]) for x in np.linspace(ends[0][0], ends[0][1], 9)[1:-1]]
        wires += [([*ends[0], np.nan], [y, y, np.nan]) for y in np.linspace(ends[1][0], ends[1][1], 9)[1:-1]]
        x, y = np.hstack([([*across, np.nan], [*up, np.nan]), *wires])
        flat = theme.line(x, y, label, _LEVEL_COLOUR, hoverinfo="skip", showlegend=True)
        return flat | {"type": "scatter3d", "z": theme.numbers(np.full(len(x), level))}
    one_line = {"coloring": "none", "start": level, "end": level, "size": 1}
    grid = {
        "x": theme.numbers(plane.ticks[0]),
        "y": theme.numbers(plane.ticks[1]),
        "z": theme.numbers(plane.cut(values)),
    }
    return {
        "type": "contour",
        **grid,
        **plain,
        "contours": one_line,
        "line": {"color": _LEVEL_COLOUR, "width": 3},
        "showlegend": True,
    }


def shade_titles(plane: Plane) -> dict[str, str]:
    """What can colour a surface, by key."""
    windows = {
        f"delta_{i}": f"Chosen window: {plane.wording.axis(i)}" for i in range(len(plane.wording.analysis.shape))
    }
    return {"value": "Value", "se": "Standard error", "ess": "Effective sample size", **windows}


def _shade(surface: Surface, key: str) -> Floats:
    if key.startswith("delta_"):
        return np.where(np.isnan(surface.value), np.nan, surface.delta[:, int(key.removeprefix("delta_"))])
    return getattr(surface, key)


def surface_chart(
    estimates: Estimates,
    names: Sequence[str],
    plane: Plane,
    three_d: bool = True,
    shade: str = "value",
    truth: Floats | None = None,
    selected: int | None = None,
    levels: Mapping[str, Level] | None = None,
) -> Chart:
    """One panel per name, on one scale. A name that `estimates` lacks gets a panel that waits."""
    wording = estimates.wording
    ready = {name: estimates[name] for name in names if name in estimates.surfaces}
    heights = {name: surface.value for name, surface in ready.items()} | ({} if truth is None else {TRUTH: truth})
    shades = {} if shade == "value" else {name: _shade(surface, shade) for name, surface in ready.items()}
    banded = plane.is_curve and not shades
    margins = [end for surface in ready.values() for end in surface.ends] if banded else []
    levels = {name: level for name, level in (levels or {}).items() if name in ready}
    large = len(names) + (truth is not None) == 1
    height_scale = Scale.of_outcome(
        wording, [*heights.values(), *margins, np.array([level.value for level in levels.values()])]
    )
    shade_scale = Scale.over(shade_titles(plane)[shade], list(shades.values())) if shades else height_scale

    panels: dict[str, Figure | None] = dict.fromkeys(names)
    said = []
    for name, values in heights.items():
        best = ready[name].best if name in ready else int(best_regimes(values, estimates.analysis.outcome.sign))
        pins = pins_at(best, selected)
        scale = shade_scale if name in shades else height_scale
        level = (
            [level_trace(plane, f"{levels[name].name} for everyone", levels[name].value, values, three_d)]
            if name in levels
            else []
        )
        grey = ready[name].over_cap if name in ready and ready[name].over_cap.any() else None
        if three_d and not plane.is_curve:
            panel = surface_3d(plane, name, values, height_scale, shades.get(name), scale, pins, level, large, grey)
        else:
            drawn = shades.get(name, values)
            extra = [_band(plane, ready[name])] if banded and name in ready else []
            extra += level * (not shades) + ([] if grey is None else [veil(plane, grey, drawn)])
            panel = flat_map(plane, name, drawn, scale, pins, extra)
        # Under the title and not beside it, where a phone has no room.
        panel["layout"]["legend"] = {"x": 0, "y": 1, "yanchor": "top", "bgcolor": "rgba(0,0,0,0)"}
        if not three_d and not plane.is_curve:  # On a map's colours it could not be read.
            panel["layout"]["legend"] |= {"yanchor": "bottom", "orientation": "h"}
            panel["layout"]["margin"] = panel["layout"]["margin"] | {"t": 58}
        if large and name == DEFAULT_ESTIMATOR and name not in shades:
            panel["layout"]["title"]["text"] = f"What each rule would give ({name})"
        panels[name] = panel
        said.append(
            f"{name} peaks at {wording.thresholds(estimates.analysis.regimes(best))}, with {values[best]:.4g}."
            + "".join(f" {levels[name].name} for everyone has {levels[name].value:.4g}." for _ in level)
        )
    return Chart(
        panels,
        f"{wording.outcome} over {' and '.join(plane.titles)}. {' '.join(said)}{plane.held_note}",
        LARGE if large else _SMALL,
    )


def _band(plane: Plane, surface: Surface) -> Figure:
    return intervals(plane, surface.value, *surface.ends, theme.colour_of(surface.estimator))


def difference_chart(plane: Plane, values: dict[str, Floats], first: str, second: str, selected: int) -> Chart:
    difference = {f"{first} less {second}": (values[first] - values[second]) * plane.wording.scale.factor}
    title = f"Difference in {plane.wording.scale.change_title}"
    return maps_on_one_scale(plane, difference, title, diverging=True, pins=pins_at(selected=selected), height=LARGE)
