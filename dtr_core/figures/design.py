"""The design as a tree of the paths that patients took."""

from html import escape

import numpy as np

from dtr_core.analysis import Wording
from dtr_core.analysis.scales import Probability
from dtr_core.diagnostics.design import Step

# A path with fewer patients is marked.
_FEW = 10


def design_html(design: Step, wording: Wording) -> str:
    """Nested lists, so that the words wrap on a phone and a screen reader can follow them."""
    counts_events = wording.yes_no or wording.analysis.outcome.time is not None
    own = wording.own_scale
    scale = Probability() if counts_events else own
    ends = [path[-1] for path in design.paths()]
    outcomes = [end.outcome for end in ends if np.isfinite(end.outcome)]
    spread = float(np.ptp(outcomes)) / (1 if counts_events else 10) if outcomes else 0.0

    def drawn(step: Step) -> str:
        following = "".join(map(drawn, step.following))
        label = escape(step.label).replace("_", "_<wbr>")
        return (
            f'<li><p class="{step.kind}{" few" * (step.patients < _FEW)}"><span>{label}</span> '
            f"<small>n = {step.patients:,}</small> <b>{escape(scale.figure(step.outcome, spread))}</b>"
            f'<i style="width:{100 * step.patients / design.patients:.1f}%"></i></p>'
            f"{f'<ul>{following}</ul>' * bool(following)}</li>"
        )

    what = f"the share seen to have “{own.name}”" if counts_events else own.noun
    key = f"The paths that the {design.patients:,} patients took. In bold is {what}, before any model."
    key += f" Orange marks fewer than {_FEW} patients." * any(end.patients < _FEW for end in ends)
    return (
        '<div class="dtr-design" role="region" tabindex="0" aria-label="The paths that patients took">'
        f"<ul>{''.join(map(drawn, design.following))}</ul></div>"
        f'<p class="dtr-key"><small>{escape(key)}</small></p>'
    )
