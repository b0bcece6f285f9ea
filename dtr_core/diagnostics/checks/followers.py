"""Whether enough patients followed each rule that the user named. An outcome model would hide it if they did not."""

from dtr_core.analysis.text import number_of
from dtr_core.diagnostics.checks.check import Check
from dtr_core.diagnostics.other_way import Lead
from dtr_core.estimators import patient_terms

# In effective patients. Over visits the weights multiply, and an interval needs more.
FEWEST_OVER_VISITS = 50
_FEWEST = 20
# In a small study every rule has few, and its intervals allow for that.
_USUAL_SHARE = 0.1


def followers(lead: Lead) -> Check | None:
    fit = lead.fit
    fewest = FEWEST_OVER_VISITS if lead.analysis.visits else min(_FEWEST, _USUAL_SHARE * fit.n)
    found = []
    for side in lead.named:
        if way := side.way_in(fit):
            weights = patient_terms(way, "nIPW", lead.analysis.tuning, 0).weights[-1] * fit.units.weights_among()
            ess = weights.sum() ** 2 / max(weights @ weights, 1e-300)
            found.append((ess, int((weights > 0).sum()), side.name))
    if not found:
        return None
    ess, count, name = min(found)
    said = f"{number_of(count, 'patient')} followed {name} to the end, and after weighting they count as {ess:,.0f}"
    if ess >= fewest:
        return Check.passing("followers", f"Of those compared, the least followed has enough: {said}.")
    return Check.failing(
        "followers",
        f"Only {said}. An interval needs about {fewest:.0f}.",
        "Compare with a rule that more patients followed, or with care as observed.",
    )
