"""Some levels of a category against the rest."""

import itertools

import numpy as np

from dtr_core.common import Floats
from dtr_core.search.found_rule import FoundRule
from dtr_core.search.markers import Marker, Test
from dtr_core.search.placing import in_steps
from dtr_core.search.training import PRIOR, Proposal, Terms, Training, averaged


def propose(training: Training) -> Proposal | None:
    patients, found = training.patients, []
    for name, values in patients.categories.items():
        count, everyone = len(values.categories), training.centred(training.totals[:, None])
        sums: Floats = np.array(
            [np.bincount(values.codes + 1, each * training.inside, count + 1)[1:] for each in patients.statistics]
        )
        sums = training.centred(sums)
        effects = patients.basis @ (sums[2:] / (sums[0] + 1 / PRIOR))
        # The best set is a run of the levels in the order of their effects, so only those runs are added up.
        for otherwise, then in itertools.combinations(range(len(effects)), 2) if count > 1 else ():
            order = np.argsort(effects[then] - effects[otherwise])
            below = sums[:, order].cumsum(axis=1)[:, :-1]
            evidence = training.evidence(below) + training.evidence(everyone - below) + training.refund(2)
            found.append(
                (averaged(evidence, np.array(1 / (2.0 ** (count - 1) - 1))), name, order, int(evidence.argmax()))
            )
    if not found:
        return None
    _, name, order, cut = max(found, key=lambda each: each[0])

    def rule(terms: Terms) -> FoundRule | None:
        values = patients.categories[name]
        ranks = np.append(np.argsort(order) + 1.0, np.nan)[values.codes]
        marker = Marker(name, ranks, order=tuple(values.categories[order].tolist()))
        return in_steps(training, terms, "categories", [Test(marker, cut + 1)], ((0,), "all", 0, 1))

    return Proposal(averaged(np.array([each[0] for each in found]), np.array(1 / len(found))), rule)
