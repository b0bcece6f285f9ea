"""The estimators as docs/method.md describes them, one regime at a time. Shares no arithmetic with dtr_core."""

import itertools
import operator

import numpy as np
import pandas as pd
import statsmodels.api as sm

OPS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}


def axis(threshold):
    return np.round(np.arange(threshold.start, threshold.stop + threshold.step / 2, threshold.step), 9)


def regimes(analysis):
    return list(itertools.product(*map(axis, analysis.thresholds)))


def windows(analysis):
    return list(itertools.product(*(threshold.windows for threshold in analysis.thresholds)))


def resamples(n, count, seed):
    rng = np.random.default_rng(seed)
    return np.array([np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(count)], float)


class Reference:
    """`data` holds only the included patients. Models are fitted once, here."""

    def __init__(self, analysis, data):
        self.analysis, self.data, self.n = analysis, data.reset_index(drop=True), len(data)
        self.y = self.data[analysis.outcome.column].to_numpy(float)
        self.floor = analysis.models.truncate or 0
        self.stages = [self._prepare(stage) for stage in analysis.stage]
        self.observed_weight = None
        if np.isnan(self.y).any():
            seen, named = ~np.isnan(self.y), self._design(analysis.outcome.missing_terms)
            chance = self._chances(named, seen.astype(int), np.ones(self.n, bool), 2)[:, 1]
            self.observed_weight = seen / np.maximum(chance, self.floor)
            parts = [named, *(s["eligible"][:, None] * np.hstack([s["observed"], s["past"]]) for s in self.stages)]
            history = np.hstack(parts)
            self.filled = history @ np.linalg.lstsq(history[seen], self.y[seen], rcond=1e-10)[0]
            self.y = np.nan_to_num(self.y)

    def _design(self, terms):
        treatments = [stage.treatment for stage in self.analysis.stage]
        columns = [np.ones(self.n)]
        for term in terms:
            factors = [
                pd.get_dummies(self.data[name].astype(str).fillna("none"), drop_first=True).to_numpy(float).T
                if name in treatments or self.data[name].dtype.kind not in "if"
                else [self.data[name].fillna(0).to_numpy(float)]
                for name in term
            ]
            columns += [np.prod(choice, axis=0) for choice in itertools.product(*factors)]
        return np.column_stack(columns)

    def _chances(self, design, arm, rows, n_arms):
        kept = []
        for column in range(design.shape[1]):
            if np.linalg.matrix_rank(design[rows][:, [*kept, column]]) > len(kept):
                kept.append(column)
        return sm.MNLogit(arm[rows], design[rows][:, kept]).fit(disp=False).predict(design[:, kept])

    def _prepare(self, stage):
        eligible = np.ones(self.n, bool)
        for condition in stage.eligible:
            eligible &= OPS[condition.op](self.data[condition.column], condition.value).to_numpy()
        given = self.data[stage.treatment]
        arms = sorted(given[eligible].unique())
        arm = np.array([arms.index(value) if inside else 0 for value, inside in zip(given, eligible, strict=True)])
        past = self._design(() if stage.probabilities else stage.propensity_terms)
        if stage.probabilities:
            chances = np.tile([stage.probabilities[str(value)] for value in arms], (self.n, 1))
        else:
            chances = self._chances(past, arm, eligible, len(arms))
        base, effects = self._design(stage.outcome_terms), self._design(stage.effect_terms)

        def under(choice):
            return np.hstack([base, *(effects * np.reshape(choice == a, (-1, 1)) for a in range(1, len(arms)))])

        then, otherwise = arms.index(stage.then), arms.index(stage.otherwise)
        return {
            "spec": stage,
            "eligible": eligible,
            "arm": arm,
            "then": then,
            "otherwise": otherwise,
            "chances": chances,
            "own": chances[np.arange(self.n), arm],
            "past": past,
            "observed": under(arm),
            "solver": np.linalg.pinv(under(arm)[eligible], rcond=1e-10),
            "under": (under(otherwise), under(then)),
            "values": [self.data[threshold.column].to_numpy(float) for threshold in stage.threshold],
        }

    @staticmethod
    def holds(stage, psi, delta=None, direction=0):
        tests = []
        for index, (threshold, values) in enumerate(zip(stage["spec"].threshold, stage["values"], strict=True)):
            cut = psi[index]
            if direction:
                cut += direction * delta[index] * (1 if threshold.op[0] == "<" else -1)
                cut = min(max(round(float(cut), 9), threshold.start), threshold.stop)
            tests.append(OPS[threshold.op](values, cut))
        return np.logical_and.reduce(tests) if stage["spec"].when == "all" else np.logical_or.reduce(tests)

    def _cut(self, items):
        items = iter(items)
        return [[next(items) for _ in stage["values"]] for stage in self.stages]

    def weights(self, kind, psi, delta=None):
        """W_t, for each stage and then for being observed."""
        tuning, running, result = self.analysis.tuning, 1.0, []
        for stage, cuts, widths in zip(self.stages, self._cut(psi), self._cut(delta or psi), strict=True):
            arm = stage["arm"]
            if kind == "BCW":
                fits = (arm == stage["then"]) & self.holds(stage, cuts, widths, 1)
                fits |= (arm == stage["otherwise"]) & ~self.holds(stage, cuts, widths, -1)
                weight = fits / np.maximum(stage["own"], self.floor)
            else:
                holds = self.holds(stage, cuts)
                weight = (arm == np.where(holds, stage["then"], stage["otherwise"])) / np.maximum(
                    stage["own"], self.floor
                )
            if kind == "GCW":
                epsilon = tuning.c * self.n**-tuning.k / len(self.stages)
                p = np.where(holds, stage["chances"][:, stage["then"]], stage["chances"][:, stage["otherwise"]])
                weight = np.where(weight > 0, (1 - epsilon) * weight, epsilon / np.maximum(1 - p, self.floor))
            running = running * np.where(stage["eligible"], weight, 1)
            result.append(running)
        return result if self.observed_weight is None else [*result, running * self.observed_weight]

    def q(self, psi):
        q = [self.y] if self.observed_weight is None else [self.filled, self.y]
        for stage, cuts in zip(self.stages[::-1], self._cut(psi)[::-1], strict=True):
            coefficients = stage["solver"] @ q[0][stage["eligible"]]
            otherwise, then = (design @ coefficients for design in stage["under"])
            q.insert(0, np.where(stage["eligible"], np.where(self.holds(stage, cuts), then, otherwise), q[0]))
        return q

    def estimate(self, name, psi, delta=None):
        """Value, standard error and ESS."""
        weights = self.weights(name[-3:], psi, delta)
        if not weights[-1].any():
            return np.nan, np.nan, np.nan
        if name[0] == "n":
            weights = [weight / weight.mean() for weight in weights]
        if "A" in name:
            q = self.q(psi)
            terms = q[0] + sum(weight * (q[t + 1] - q[t]) for t, weight in enumerate(weights))
        else:
            terms = weights[-1] * self.y
        value = terms.mean()
        residuals = weights[-1] * (self.y - value) if name in ("nIPW", "nGCW", "nBCW") else terms - value
        if self.analysis.data.cluster:
            sums = pd.Series(residuals).groupby(self.data[self.analysis.data.cluster]).sum().to_numpy()
            residuals = sums * np.sqrt(len(sums) / (len(sums) - 1))
        return value, np.sqrt(residuals @ residuals) / self.n, weights[-1].sum() ** 2 / (weights[-1] @ weights[-1])

    def resampled(self, name, psi, delta, counts, q=None):
        """The value in each resample (a row of counts), with the models fixed."""
        weights = self.weights(name[-3:], psi, delta)
        totals = [counts @ weight for weight in weights]
        totals = [np.where(total > 0, total, np.nan) for total in totals]
        size = counts.sum(axis=1) if name[0] != "n" or "A" in name else None
        divisors = totals if name[0] == "n" else [size + 0 * totals[-1]] * len(totals)
        if "A" not in name:
            return counts @ (weights[-1] * self.y) / divisors[-1]
        q = q or self.q(psi)
        return counts @ q[0] / size + sum(counts @ (w * (q[t + 1] - q[t])) / divisors[t] for t, w in enumerate(weights))

    def choose_window(self, name, psi, counts, candidates=None):
        candidates = candidates or windows(self.analysis)
        centre, losses = self.estimate(name, psi, candidates[0])[0], []
        q = self.q(psi) if "A" in name else None
        for delta in candidates:
            values = self.resampled(name, psi, delta, counts, q)
            values = values[~np.isnan(values)]
            loss = (
                values.var(ddof=1) + self.analysis.tuning.lambda_bias * (values.mean() - centre) ** 2
                if len(values) > 1
                else np.nan
            )
            losses.append(np.inf if np.isnan(loss) else loss)
        return next(delta for delta, loss in zip(candidates, losses, strict=True) if loss <= min(losses) * (1 + 1e-9))

    def window_by_formula(self, name, psi):
        candidates = windows(self.analysis)
        values, errors, _ = np.transpose([self.estimate(name, psi, delta) for delta in candidates])
        losses = np.round(errors, 12) ** 2 + self.analysis.tuning.lambda_bias * np.round(values - values[0], 12) ** 2
        losses[np.isnan(losses)] = np.inf
        return next(delta for delta, loss in zip(candidates, losses, strict=True) if loss <= min(losses) * (1 + 1e-9))

    def surface(self, name):
        """One row per regime: value, standard error, ESS and the window."""
        cluster, tuning = self.analysis.data.cluster, self.analysis.tuning
        unit = np.unique(self.data[cluster], return_inverse=True)[1] if cluster else np.arange(self.n)
        counts, rows = resamples(unit.max() + 1, tuning.bootstraps, tuning.seed)[:, unit], []
        for psi in regimes(self.analysis):
            if "BCW" not in name:
                delta = (0,) * len(psi)
            elif tuning.windows == "formula":
                delta = self.window_by_formula(name, psi)
            else:
                delta = self.choose_window(name, psi, counts)
            rows.append([*self.estimate(name, psi, delta), *delta])
        rows = np.array(rows)
        if self.data[self.analysis.outcome.column].dropna().isin([0, 1]).all():
            rows[:, 0] = rows[:, 0].clip(0, 1)
        return rows
