"""The glossary, and help texts that link to it."""

from dtr_core.estimators import ESTIMATORS

TERMS = {
    "Regime": "A rule that says whom to treat at each decision. Here, one choice of the thresholds ψ.",
    "Value": "The average outcome if every patient were treated by a regime.",
    "Value surface": "The value of every regime on the grid.",
    "Propensity": "A patient's chance of getting a treatment, given what was known about them.",
    "Compatible": "Treated as the regime would have treated them.",
    "Borrowing": "Also counting patients who were not treated as a regime says. It lowers variance and adds bias.",
    "IPW": "Inverse probability weighting. Each compatible patient also stands in for similar patients who were not.",
    "GCW": "Generalised compatibility weighting. Incompatible patients keep a small weight, set by c and k.",
    "BCW": "Boundary compatibility weighting. Patients who missed a threshold by less than a window also count.",
    "Window (δ)": "How far a patient may miss a threshold. BCW picks one for each regime, up to δ_max.",
    "Augmented (A)": "Helped by a model of the outcome. It is doubly robust: right if either model is.",
    "Normalised (n)": "With the weights scaled to average 1, which steadies the estimate.",
    "Effective sample size (ESS)": "How many equally weighted patients would give as much information.",
    "Bias and variance": "Bias is being wrong on average. Variance is being different in each sample.",
    "Honest value": "The value of the best rule, judged on patients who had no part in choosing it.",
    "Standardised mean difference (SMD)": "The gap between two arms in standard deviations. Under 0.1 is small.",
    "Censored": "Still event-free when follow-up ended, so what happened later is unknown.",
    "Horizon": "The time by which a risk is counted. Choose it before looking at the results.",
    "Bootstrap": "Redoing an analysis on patients drawn again from the same data, to see how much it moves.",
}


def help_on(words: str) -> str:
    return f"{words} See the [glossary](learn?lesson=Glossary)."


def tab_label(name: str) -> str:
    """An estimator's purpose before its name. Any other tab keeps its own words."""
    return f"{ESTIMATORS[name].purpose} ({name})" if name in ESTIMATORS else name


def horizon_label(unit: str | None) -> str:
    return f"Horizon: count events up to{f' ({unit})' if unit else ''}"
