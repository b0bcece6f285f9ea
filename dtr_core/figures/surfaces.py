"""The value surfaces."""

from collections.abc import Sequence

import numpy as np

from dtr_core.common import Floats
from dtr_core.estimators import Estimates, Surface, best_regimes
from dtr_core.figures import theme
from dtr_core.figures.maps import Scale, flat_map, maps_on_one_scale, pins_at, surface_3d
from dtr_core.figures.plane import Plane
from dtr_core.figures.theme import Chart, Figure

TRUTH = "True surface"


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
) -> Chart:
    """One panel per name, on one scale. A name that `estimates` lacks gets a panel that waits."""
    wording, ready = estimates.wording, {name: estimates[name] for name in names if name in estimates.surfaces}
    heights = {name: surface.value for name, surface in ready.items()} | ({} if truth is None else {TRUTH: truth})
    shades = {} if shade == "value" else {name: _shade(surface, shade) for name, surface in ready.items()}
    banded = plane.is_curve and not shades
    margins = [end for surface in ready.values() for end in surface.ends] if banded else []
    height_scale = Scale.over(wording.outcome, [*heights.values(), *margins])
    shade_scale = Scale.over(shade_titles(plane)[shade], list(shades.values())) if shades else height_scale

    panels: dict[str, Figure | None] = dict.fromkeys(names)
    said = []
    for name, values in heights.items():
        best = ready[name].best if name in ready else int(best_regimes(values, estimates.analysis.outcome.sign))
        pins = pins_at(best, selected)
        scale = shade_scale if name in shades else height_scale
        if three_d and not plane.is_curve:
            panels[name] = surface_3d(plane, name, values, height_scale, shades.get(name), scale, pins)
        else:
            bands = [_band(plane, ready[name])] if banded and name in ready else []
            panels[name] = flat_map(plane, name, shades.get(name, values), scale, pins, bands)
        said.append(
            f"{name}: best at {wording.thresholds(estimates.analysis.regimes(best))}, value {values[best]:.5g}."
        )
    return Chart(panels, f"{wording.outcome} over {' and '.join(plane.titles)}. {' '.join(said)}{plane.held_note}", 410)


def _band(plane: Plane, surface: Surface) -> Figure:
    low, high = map(plane.cut, surface.ends)
    return theme.band(plane.ticks[0], low, high, theme.colour_of(surface.estimator))


def difference_chart(plane: Plane, values: dict[str, Floats], first: str, second: str, selected: int) -> Chart:
    difference = {f"{first} less {second}": values[first] - values[second]}
    title = f"Difference in {plane.wording.outcome}"
    return maps_on_one_scale(plane, difference, title, diverging=True, pins=pins_at(selected=selected))
