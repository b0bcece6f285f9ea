"""One quantity over the grid: as a 3D surface, a contour map or a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from dtr_core.analysis import Wording
from dtr_core.common import Bools, Floats
from dtr_core.figures import theme
from dtr_core.figures.plane import Plane
from dtr_core.figures.theme import Chart, Figure, numbers, text


@dataclass(frozen=True)
class Scale:
    title: str
    limits: tuple[float, float]
    colours: Any = theme.SEQUENTIAL
    tick_format: str = ""
    # Lower is better, so it is drawn higher and brighter.
    turned: bool = False

    @classmethod
    def over(cls, title: str, arrays: Sequence[Floats], diverging: bool = False) -> "Scale":
        return cls(title, theme.shared_range(arrays, diverging), theme.DIVERGING if diverging else theme.SEQUENTIAL)

    @classmethod
    def of_outcome(cls, wording: Wording, arrays: Sequence[Floats]) -> "Scale":
        low, high = wording.scale.clip(theme.shared_range(arrays)).tolist()
        turned = wording.analysis.outcome.sign < 0
        return cls(wording.outcome, (low, high), tick_format=wording.scale.tick_format, turned=turned)

    @property
    def worst_to_best(self) -> tuple[float, float]:
        return self.limits[::-1] if self.turned else self.limits

    def bar(self) -> dict[str, Any]:
        title = {"text": text(self.title), "side": "bottom", "font": {"size": 12}}
        place = {"orientation": "h", "y": 0, "yref": "container", "yanchor": "bottom", "ypad": 2, "len": 0.9}
        return {
            "title": title,
            "thickness": 10,
            "outlinewidth": 0,
            "tickfont": {"size": 11},
            "nticks": 6,
            "tickformat": self.tick_format,
            **place,
        }


@dataclass(frozen=True)
class Pin:
    """A regime marked on a map."""

    name: str
    regime: int
    selected: bool = False

    def marker(self, size: int) -> dict[str, Any]:
        fill, edge, symbol = ("white", "black", "circle") if self.selected else (theme.MARK, "white", "diamond")
        return {"color": fill, "symbol": symbol, "size": size, "line": {"color": edge, "width": 2}}


def pins_at(best: int | None = None, selected: int | None = None) -> list[Pin]:
    wanted = (("The peak", best, False), ("Selected regime", selected, True))
    return [Pin(name, regime, is_selected) for name, regime, is_selected in wanted if regime is not None]


def _hover(plane: Plane, scale: Scale) -> str:
    places = [f"{text(name)}: %{{{letter}}}" for name, letter in zip(plane.titles, "xy", strict=False)]
    return (
        "<br>".join(
            [*places, f"{text(scale.title)}: %{{{'y' if plane.is_curve else 'z'}:{scale.tick_format or '.4~r'}}}"]
        )
        + "<extra></extra>"
    )


def surface_3d(
    plane: Plane,
    title: str,
    height: Floats,
    heights: Scale,
    shade: Floats | None,
    shades: Scale,
    pins: Sequence[Pin],
    extra: Sequence[Figure] = (),
    large: bool = False,
    grey: Bools | None = None,
) -> Figure:
    surface = {
        "type": "surface",
        "x": numbers(plane.ticks[0]),
        "y": numbers(plane.ticks[1]),
        "z": numbers(plane.cut(height)),
        **({} if shade is None else {"surfacecolor": numbers(np.nan_to_num(plane.cut(shade), nan=shades.limits[0]))}),
        "cmin": shades.limits[0],
        "cmax": shades.limits[1],
        "colorscale": shades.colours,
        "reversescale": shades.turned,
        "colorbar": shades.bar(),
        "showscale": shade is not None or not large,
        "hovertemplate": _hover(plane, heights),
        "contours": {letter: {"highlight": False} for letter in "xyz"},
    }
    if grey is not None:
        # Two sheets at one height flicker, so the grey one fills a hole, and reaches further to meet its rim.
        hole = plane.cut(grey)
        levels = plane.cut(height)
        patch = np.where(binary_dilation(hole, np.ones((5, 5))), levels, np.nan)
        surface["z"] = numbers(np.where(hole, np.nan, levels))
        extra = [*extra, _grey_sheet("surface", plane, patch, "#999999")]
    worst, best = heights.worst_to_best
    lift = (best - worst) * 0.02
    points = []
    for pin in pins:
        if plane.holds(pin.regime):
            across, up = plane.place(pin.regime)
            flat = theme.dots(across, up, pin.name, pin.marker(6), showlegend=False, hoverinfo="name")
            points.append(flat | {"type": "scatter3d", "z": numbers([height[pin.regime] + lift])})
    small = {
        "gridcolor": "#999999",
        "gridwidth": 1,
        "tickfont": {"size": 11 if large else 10},
        "nticks": 6 if large else 5,
        "showspikes": False,
    }
    scene: dict[str, Any] = {
        f"{letter}axis": {"title": {"text": text(name), "font": {"size": 12 if large else 10}}, **small}
        for letter, name in zip("xyz", [*plane.titles, heights.title], strict=True)
    }
    scene["zaxis"] |= {
        "range": [worst - 4 * lift, best + 2 * lift],
        "tickformat": heights.tick_format,
    }
    for position, letter in enumerate("xy"):
        scene[f"{letter}axis"] |= plane.marks(position)
    near = 0.72 if large else 1
    scene |= {
        "aspectmode": "manual",
        "aspectratio": {"x": 1, "y": 1, "z": 0.8 if large else 1.15},
        "camera": {
            "eye": {"x": -1.6 * near, "y": -2.1 * near, "z": 0.5 if large else 1.1},
            "center": {"x": -0.1, "y": 0.08, "z": -0.15},
        },
    }
    return theme.figure(
        [surface, *points, *extra], {}, {}, title, scene=scene, margin={"l": 0, "r": 0, "t": 28, "b": 0}
    )


def flat_map(
    plane: Plane, title: str, values: Floats, scale: Scale, pins: Sequence[Pin] = (), extra: Sequence[Figure] = ()
) -> Figure:
    """A contour map or, over one threshold, a curve. `extra` traces are drawn over it."""
    shown = [pin for pin in pins if plane.holds(pin.regime)]
    if plane.is_curve:
        base = theme.line(plane.ticks[0], plane.cut(values), title, theme.colour_of(title), showlegend=False)
        base |= (
            {"mode": "markers", "marker": {"color": theme.colour_of(title), "size": 11}}
            if plane.is_a_few_points
            else {}
        )
        places = [(*plane.place(pin.regime), [values[pin.regime]]) for pin in shown]
        x = theme.axis(plane.titles[0])
        y = theme.axis(scale.title, range=_padded(scale.worst_to_best), tickformat=scale.tick_format)
    else:
        base = {
            "type": "contour",
            "x": numbers(plane.ticks[0]),
            "y": numbers(plane.ticks[1]),
            "z": numbers(plane.cut(values)),
            "zmin": scale.limits[0],
            "zmax": scale.limits[1],
            "ncontours": 14,
            "contours": {"coloring": "heatmap"},
            "line": {"width": 0.5, "color": "rgba(0,0,0,0.3)"},
            "colorscale": scale.colours,
            "reversescale": scale.turned,
            "colorbar": scale.bar(),
            "connectgaps": False,
        }
        places = [tuple(plane.place(pin.regime)) for pin in shown]
        x, y = (theme.axis(name, range=[t[0], t[-1]]) for name, t in zip(plane.titles, plane.ticks, strict=True))
    x = x | plane.marks(0)
    y = y | ({} if plane.is_curve else plane.marks(1))
    marks = [
        theme.dots(across, up, pin.name, pin.marker(13), showlegend=False, cliponaxis=False, hoverinfo="name")
        for pin, (across, up) in zip(shown, places, strict=True)
    ]
    margin = {"l": 10, "r": 14, "t": 36, "b": 10 if plane.is_curve else 100}
    traces = [base | {"hovertemplate": _hover(plane, scale)}, *extra, *marks]
    return theme.figure(traces, x, y, title, margin=margin, hovermode="x" if plane.is_curve else "closest")


def intervals(plane: Plane, values: Floats, low: Floats, high: Floats, colour: str) -> Figure:
    """The 95% intervals of a curve."""
    if plane.is_a_few_points:
        return theme.whiskers(
            plane.ticks[0], plane.cut(values), plane.cut(low), plane.cut(high), "95% interval", colour
        )
    return theme.band(plane.ticks[0], plane.cut(low), plane.cut(high), colour)


def _padded(limits: tuple[float, float]) -> list[float]:
    room = (limits[1] - limits[0]) * 0.03
    return [limits[0] - room, limits[1] + room]


def maps_on_one_scale(
    plane: Plane,
    arrays: Mapping[str, Floats],
    title: str,
    diverging: bool = False,
    pins: Sequence[Pin] = (),
    height: int = 400,
) -> Chart:
    scale = Scale.over(title, list(arrays.values()), diverging)
    panels: dict[str, Figure | None] = {
        name: flat_map(plane, name, values, scale, pins) for name, values in arrays.items()
    }
    ranges = [
        f"{name} runs from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
        for name, values in arrays.items()
        if np.isfinite(values).any()
    ]
    return Chart(panels, f"{title}, over {' and '.join(plane.titles)}. {'; '.join(ranges)}.{plane.held_note}", height)


def cloud(plane: Plane, regimes: Any, heights: Floats) -> Figure:
    """Many regimes as dots, larger where they coincide."""
    distinct, counts = np.unique(np.asarray(regimes, int), return_counts=True)
    place = plane.place(distinct)
    sizes = numbers(4 + 18 * np.sqrt((counts - 1) / max(counts.sum() / 4, counts.max(initial=1))))
    marker = {"size": sizes, "color": "rgba(255,255,255,0.75)", "line": {"color": "black", "width": 1}}
    up = heights[distinct] if plane.is_curve else place[1]
    hover = {"customdata": counts.tolist(), "hovertemplate": "Times best: %{customdata}<extra></extra>"}
    return theme.dots(place[0], up, "Optima", marker, showlegend=False, cliponaxis=False, **hover)


def veil(plane: Plane, hidden: Bools, heights: Floats | None = None) -> Figure:
    """Grey over some regimes of a map, or crosses on those of a curve with these `heights`."""
    if plane.is_curve and heights is not None:
        crosses = np.where(plane.cut(hidden), plane.cut(heights), np.nan)
        return theme.dots(plane.ticks[0], crosses, "Over the cap", {"color": theme.NEUTRAL, "size": 10, "symbol": "x"})
    return _grey_sheet("heatmap", plane, np.where(plane.cut(hidden), 1, np.nan), "rgba(150,150,150,0.8)") | {
        "zorder": 1
    }


def _grey_sheet(kind: str, plane: Plane, z: Floats, grey: str) -> Figure:
    grid = {"x": numbers(plane.ticks[0]), "y": numbers(plane.ticks[1]), "z": numbers(z)}
    return {"type": kind, **grid, "colorscale": [[0, grey], [1, grey]], "showscale": False, "hoverinfo": "skip"}
