"""Writing results, and showing progress on a terminal."""

import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dtr_core.figures.tables import to_csv


def show_progress(share: float) -> None:
    if sys.stderr.isatty():
        print(f"\r{share:4.0%}", end="\r" * (share >= 1), file=sys.stderr, flush=True)


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        (folder / f"{name}.csv").write_text(to_csv(table), encoding="utf-8", newline="")


def write_json(file: Path, content: Any) -> None:
    file.write_text(json.dumps(_without_gaps(content), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _without_gaps(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _without_gaps(value) for key, value in content.items()}
    return None if isinstance(content, float) and not math.isfinite(content) else content
