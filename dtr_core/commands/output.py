"""Writing results, and showing progress on a terminal."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtr_core.diagnostics.checks import Check, state_of, worst_first
from dtr_core.errors import DtrError
from dtr_core.figures.tables import to_csv


def show_progress(share: float) -> None:
    if sys.stderr.isatty():
        print(f"\r{share:4.0%}", end="\r" * (share >= 1), file=sys.stderr, flush=True)


def tell_checks(checks: Sequence[Check]) -> None:
    print(f"{state_of(checks)}.")
    for check in worst_first(checks):
        if not check.passed:
            print(f"- {'Serious' if check.serious else 'Failed'} ({check.name}): {check.text}")


def _write(file: Path, content: str | bytes) -> None:
    file.write_bytes(content) if isinstance(content, bytes) else file.write_text(content, encoding="utf-8", newline="")


def write_files(folder: Path, texts: Mapping[str, str | bytes]) -> None:
    """Excel locks a file that it has open. Its new content then goes beside it, so that no work is lost."""
    moved = []
    for name, text in texts.items():
        file = folder / name
        try:
            _write(file, text)
        except PermissionError:
            if not file.is_file():
                raise
            _write(beside := file.with_stem(f"{file.stem} (new)"), text)
            moved.append(
                f"{file} cannot be replaced, perhaps because Excel has it open, so the results are in {beside.name}."
            )
    if moved:
        raise DtrError(f"{' '.join(moved)} Close it before the next run.")


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame], summary: Any = None) -> None:
    texts = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    if summary is not None:
        texts["summary.json"] = json.dumps(_without_gaps(summary), indent=2, allow_nan=False) + "\n"
    write_files(folder, texts)


def _without_gaps(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _without_gaps(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_without_gaps(value) for value in content]
    if isinstance(content, np.generic):
        content = content.item()
    return None if isinstance(content, float) and not math.isfinite(content) else content
