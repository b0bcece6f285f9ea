"""The pages, and where their scripts are."""

from pathlib import Path

TITLES = {
    "surface": "Value surface",
    "best_rule": "Best rule",
    "weights": "Weights",
    "sample_size": "Effective sample size",
    "data": "Data",
    "your_study": "Your study",
    "lab": "Simulation lab",
    "learn": "Learn",
}
SCRIPTS = {name: Path(__file__).resolve().parents[1] / f"{name}.py" for name in TITLES}
