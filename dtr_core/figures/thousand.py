"""A change of rule, as a picture of 1,000 patients."""

from collections.abc import Iterator, Sequence
from html import escape

from dtr_core.analysis.text import without_keys
from dtr_core.answers.what_if import Change, WhatIf
from dtr_core.wording.per_thousand import change_per_thousand, counted

_PATIENTS = 1000
_ACROSS = 50


def _areas(start: int, stop: int) -> Iterator[str]:
    """A run of dots as CSS grid areas: the end of one row, whole rows, and the start of another."""
    while start < stop:
        row, column = divmod(start, _ACROSS)
        rows = 0 if column else (stop - start) // _ACROSS
        width = min(_ACROSS - column, stop - start)
        yield f"{row + 1}/{column + 1}/span {max(rows, 1)}/span {width}"
        start += max(rows, 1) * width


def _kind(change: Change) -> str:
    if not change.sign:
        return "changed"
    if not change.counts_events:
        return "undrawn"
    return ("better" if change.is_a_gain else "worse") + " unclear" * (not change.difference.side)


def _dots(what_if: WhatIf) -> str:
    """The events that are avoided or caused are drawn over those whose treatment changes."""
    treated, *outcomes = what_if.changes
    changed = abs(treated.difference.value) if what_if.changed is None else what_if.changed
    runs = [("changed", 0, round(_PATIENTS * changed))] * (treated is what_if.worth_saying[0])
    start = 0
    for each in (each for each in outcomes if each.counts_events):
        stop = min(start + round(_PATIENTS * abs(each.difference.value)), _PATIENTS)
        runs.append((_kind(each), start, stop))
        start = stop
    return "".join(f'<i class="{kind}" style="grid-area:{area}"></i>' for kind, *ends in runs for area in _areas(*ends))


def _line(what_if: WhatIf, change: Change) -> str:
    if change.sign and not change.counts_events:
        said = escape(change_per_thousand(change.label, change.difference))
        return f'<li class="undrawn">{said[0].upper()}{said[1:]}</li>'
    size, interval = counted(change.difference)
    what = f"with “{change.label}”" if change.sign else change.label
    aside = f"95% interval {interval}"
    if not change.sign and what_if.changed and what_if.changed > abs(change.difference.value) + 0.5 / _PATIENTS:
        aside += f". In all, {_PATIENTS * what_if.changed:,.0f} change treatment"
    if needed := what_if.number_needed(change):
        name = "to treat" if change.is_a_gain else "to harm"
        aside += f". One for every {needed:,.0f} {what_if.needed_among} (the number needed {name})"
    elif change.sign:
        aside += ", so it could be chance"
    return f'<li class="{_kind(change)}"><b>{size}</b> {escape(what)}<br><small>{aside}.</small></li>'


def thousand_html(what_if: WhatIf) -> str:
    if what_if.withheld:
        return f'<div class="dtr-thousand"><p>{escape(without_keys(what_if.text))}</p></div>'
    remarks = "".join(f"<p>{escape(remark)}</p>" for remark in what_if.remarks)
    lines = "".join(_line(what_if, change) for change in what_if.worth_saying)
    flatters = "<p><small>This rule was picked from these data, so its figures flatter it.</small></p>" * what_if.picked
    return (
        f'<div class="dtr-thousand"><p><b>Of 1,000 patients,</b> with {escape(what_if.new)} in place of '
        f'{escape(what_if.old)}:</p><div role="img" aria-label="{escape(what_if.text)}">{_dots(what_if)}</div>'
        f"<ul>{lines}</ul>{remarks}{flatters}</div>"
    )


def thousands_html(several: Sequence[WhatIf]) -> str:
    return f'<div class="dtr-thousands">{"".join(map(thousand_html, several))}</div>'
