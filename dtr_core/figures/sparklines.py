"""Pictures small enough to be plain HTML, which a browser paints at once."""

import html
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dtr_core.analysis.text import number_of
from dtr_core.cohort import Cohort
from dtr_core.common import Floats
from dtr_core.diagnostics.weights import RegimeWeights
from dtr_core.estimators import ESTIMATORS, Estimates
from dtr_core.figures import theme
from dtr_core.figures.tables import shown

_BINS = 32
_MOST_LEVELS = 12


def _bars(counts: Floats, tallest: float, colours: list[str], alt: str) -> str:
    bars = "".join(
        f'<i style="height:{max(100 * count / tallest, 5) if count else 0:.0f}%;background:{colour}"></i>'
        for count, colour in zip(counts, colours, strict=True)
    )
    return f'<div class="dtr-bars" role="img" aria-label="{html.escape(alt)}">{bars}</div>'


def trade_html(estimates: Estimates, regime: int, weights: Mapping[str, RegimeWeights]) -> str:
    """Per estimator at one regime: the value with its interval, the ESS, and the histogram of the weights."""
    found = {name: estimates[name].interval(regime) for name in weights}
    low, high = theme.shared_range([np.array([each.low, each.high]) for each in found.values()])
    top = theme.shared_range([np.array([0, 1.0]), *(each.weights for each in weights.values())])[1]
    counts = {
        name: np.array([(each.weights == 0).sum(), *np.histogram(each.weights[each.weights > 0], _BINS, (0, top))[0]])
        for name, each in weights.items()
    }
    tallest = max(map(np.max, counts.values()))
    cards = []
    for name, interval in found.items():
        title = f'<b title="It {ESTIMATORS[name].plain_words}.">{ESTIMATORS[name].purpose}</b> <small>{name}</small>'
        colour = theme.colour_of(name)
        if not np.isfinite(interval.value):
            cards.append(f"<section><p>{title}</p><p>No patient followed this regime.</p></section>")
            continue
        start, middle, stop = (100 * (x - low) / (high - low) for x in (interval.low, interval.value, interval.high))
        unweighted = counts[name][0]
        ess = estimates[name].ess[regime]
        alt = f"Weights under {name}: {unweighted:,} are zero, and the largest is {weights[name].weights.max():.1f}."
        cards.append(
            f'<section data-estimator="{name}" style="--colour:{colour}"><p>{title}</p>'
            f"<p><span><b>{html.escape(interval.amount())}</b> ({interval.ends()})</span><span>worth "
            f"<b>{ess:,.0f}</b> patients</span></p>"
            f'<div class="dtr-span"><i style="left:{start:.1f}%;width:{stop - start:.1f}%"></i><b '
            f'style="left:{middle:.1f}%"></b></div>'
            f"{_bars(counts[name], tallest, [theme.NEUTRAL, *[colour] * _BINS], alt)}"
            f"<p><small>{number_of(unweighted, 'patient has', 'patients have')} weight 0</small><small>weight "
            f"{top:g}</small></p></section>"
        )
    return f'<div class="dtr-trade">{"".join(cards)}</div>'


def column_html(values: pd.Series, title: str = "") -> str:
    """A column's distribution and its blanks."""
    present = values.dropna()
    if values.dtype.kind == "f" and present.head(2000).nunique() > _MOST_LEVELS:
        counts = np.histogram(present, _BINS)[0]
        said = f"{shown(present.min())} to {shown(present.max())}, median {shown(present.median())}"
    else:
        tally = present.value_counts()
        counts = (tally.sort_index() if values.dtype.kind == "f" else tally).to_numpy()[:_BINS]
        names = [f"{shown(level)[:24]} ({count:,})" for level, count in tally.head(3).items()]
        said = ", ".join(names) + f" and {len(tally) - 3:,} more" * (len(tally) > 3)
    blanks = len(values) - len(present)
    said += f"; {blanks:,} blank ({blanks / len(values):.0%})" if blanks else "; no blanks"
    bars = _bars(
        counts, counts.max(initial=1), [theme.colour_of("nIPW")] * len(counts), f"Distribution of {values.name}"
    )
    return f'<div class="dtr-column">{bars}<small><b>{html.escape(title)}</b> {html.escape(said)}</small></div>'


def flow_html(cohort: Cohort) -> str:
    """A flow chart of the patients, from the rows read to the arms."""

    def box(words: str, kind: str = "step") -> str:
        return f'<div class="{kind}">{html.escape(words)}</div>'

    parts = [box(f"{cohort.n_read:,} {cohort.counted} read")]
    for exclusion in cohort.exclusions:
        by_arm = ", ".join(f"{arm}: {count:,}" for arm, count in exclusion.by_arm.items())
        parts.append(box(f"{exclusion.rows:,} left out. {exclusion.reason} ({by_arm})", "aside"))
    parts.append(box(f"{cohort.n:,} analysed"))
    stages = cohort.arm_sizes().groupby("Stage", sort=False)
    for number, arms in stages:
        opening = f"Stage {number}, " * (len(stages) > 1)
        boxes = "".join(box(f"{opening}{name}: {size:,}") for _, name, size in arms.to_numpy())
        parts.append(f'<div class="arms">{boxes}</div>')
    if unseen := int((~cohort.measure.seen).sum()):
        parts.append(box(f"{unseen:,} have no outcome, and are weighted for", "aside"))
    return f'<div class="dtr-flow">{"".join(parts)}</div>'
