"""The analysis file: TOML in, TOML out."""

import codecs
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import tomli_w

from dtr_core.analysis import limits
from dtr_core.analysis.rules import Threshold
from dtr_core.analysis.sections import FORMAT_VERSION
from dtr_core.analysis.spec import Analysis
from dtr_core.analysis.text import suggestion
from dtr_core.analysis.validation import validated
from dtr_core.arguments import checked
from dtr_core.common import APP_FOLDER
from dtr_core.errors import AnalysisError

_REMEDY_FOR_SIZE = "Is this the data file? The {} is a short TOML text."


@checked()
def load_analysis(path: str | os.PathLike[str], candidates: Sequence[str] = ()) -> Analysis:
    """Read and check an analysis file.

    Parameters
    ----------
    path : str or os.PathLike
        The TOML file. The path of its data is taken relative to it.
    candidates : list of str, optional
        Columns that are to be searched. With them, the file need not have a threshold.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> from pathlib import Path
    >>> from dtr_core.analysis import analysis_to_toml
    >>> _ = Path("analysis.toml").write_text(analysis_to_toml(dtr_core.bundled_analysis("sim2")), encoding="utf-8")
    >>> dtr_core.load_analysis("analysis.toml").shape
    (81, 41)
    """
    analysis = parse_analysis(read_settings(file := Path(path), "analysis file"), candidates)
    if analysis.data.path is None:
        return analysis
    data_path = file.absolute().parent / analysis.data.path.replace("\\", "/")
    return analysis.replace(data=analysis.data.replace(path=str(data_path)))


def read_settings(file: Path, kind: str) -> bytes:
    try:
        limits.require_at_most(file.stat().st_size, limits.ANALYSIS_BYTES, "bytes", _REMEDY_FOR_SIZE.format(kind))
        return file.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise AnalysisError(f"Cannot read the {kind} {file}: {reason}. Check the path.") from None


def parse_analysis(content: bytes | str, candidates: Sequence[str] = ()) -> Analysis:
    """Check the text of an analysis file. Nothing is read from disk."""
    table = parse_toml(content, "analysis file")
    if "rule" in table and "stage" not in table:
        raise AnalysisError("This is a rule's file, not an analysis. Open it under Use the rule, or give it to apply.")
    stages = table.get("stage")
    if candidates and isinstance(stages, list) and not any("threshold" in s for s in stages if isinstance(s, dict)):
        # Only `then` and `otherwise` need a search to stand without a threshold.
        if len(stages) == 1:
            table.setdefault("search", {"columns": list(dict.fromkeys(candidates))[:1]})
        else:
            table["stage"] = [s | {"then": None, "otherwise": None} if isinstance(s, dict) else s for s in stages]
    analysis = validated(Analysis, table)
    return analysis.unsearched() if _holds_a_stand_in(analysis) else analysis


def _holds_a_stand_in(analysis: Analysis) -> bool:
    """Earlier releases saved a search that had not run yet with this one cut, in place of no threshold."""
    columns = analysis.search.columns[:1] if analysis.search else ()
    return any(analysis.thresholds == (Threshold(column=name, op=">=", start=0, stop=0, step=1),) for name in columns)


def parse_toml(content: bytes | str, kind: str) -> dict[str, Any]:
    limits.require_at_most(len(content), limits.ANALYSIS_BYTES, "bytes", _REMEDY_FOR_SIZE.format(kind))
    text = content if isinstance(content, str) else _decode(content, kind)
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        hint = ' Use straight quotes (") in place of curly ones.' if set("“”‘’") & set(text) else ""
        raise AnalysisError(f"The {kind} is not valid TOML: {error}. Correct that line.{hint}") from None


def _decode(content: bytes, kind: str) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise AnalysisError(f"Line {line} of the {kind} is not UTF-8 text. Save the file as UTF-8.") from None


@checked()
def bundled_analysis(name: str) -> Analysis:
    """Open the analysis of an example study.

    Parameters
    ----------
    name : str
        "sim1", "sim2", "sim3", "by_risk", "three_arms", "stroke", "smart" or "step_up", which are simulated. Or
        "actg175", whose data `dtr-explorer fetch-data` downloads.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> len(dtr_core.bundled_analysis("sim1").stage)
    2
    """
    names = sorted(file.stem for file in (APP_FOLDER / "data").glob("*.toml"))
    if name not in names:
        raise AnalysisError(f"There is no example study “{name}”. {suggestion(name, names)}")
    return parse_analysis((APP_FOLDER / "data" / f"{name}.toml").read_bytes())


def analysis_to_toml(analysis: Analysis, data_path: str | None = None) -> str:
    """The file for this analysis. It names the data file without its folder unless told, and holds no patient rows."""
    content = analysis.model_dump(exclude_defaults=True)
    # The source and the tuning are written even at their defaults, for the reader's sake.
    data = {"source": analysis.data.source, **content.get("data", {})}
    if analysis.data.source not in ("file", "actg175"):
        data |= {"n": analysis.data.n, "seed": analysis.data.seed}
    if analysis.data.path:
        data["path"] = data_path or PureWindowsPath(analysis.data.path).name or analysis.data.path
    if analysis.choice.shares_of_cost:
        del content["choice"]["shares_of_cost"]
        content["choice"].pop("arms", None)
        content["choice"]["cost"] = analysis.choice.costs_by_arm
    for stage in content["stage"]:
        if "branch_columns" in stage:
            stage["branches"] = stage.pop("branch_columns")
    if analysis.search and content["search"].pop("per_stage", None):
        content["search"]["columns"] = analysis.search.lists
    content = {"version": FORMAT_VERSION, "data": {}, **content} | {"data": data}
    content["tuning"] = analysis.tuning.model_dump()
    return tomli_w.dumps(_short_terms(content))


def _short_terms(content: Any, key: str = "") -> Any:
    if isinstance(content, dict):
        return {name: _short_terms(value, name) for name, value in content.items()}
    if not isinstance(content, tuple | list):
        return content
    if key.endswith("_terms"):
        return [term[0] if len(term) == 1 else term for term in content]
    return [_short_terms(item) for item in content]
