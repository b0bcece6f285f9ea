"""The `dtr-explorer` command."""

import argparse
import codecs
import importlib
import io
import math
import os
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dtr_core.errors import DtrError
from dtr_core.numerals import as_number
from dtr_core.version import __version__

_SPELL_OUT = "dtr_spell_out"
_SPELLINGS = {
    "−": "-",
    "–": "-",
    "→": "->",
    "×": "x",
    "“": '"',
    "”": '"',
    "›": ">",
    "…": "...",
    "ψ": "psi",
    "λ": "lambda",
    "δ": "delta",
    "ε": "epsilon",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """A Windows console or pipe may lack a letter, and a lost minus sign would turn a result round."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(
        _SPELLINGS.get(c) or unicodedata.normalize("NFKD", c).encode("ascii", "ignore").decode() or "?" for c in lacking
    ), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


def _numbers(text: str) -> list[float]:
    try:
        values = [as_number(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"“{text}” should be numbers separated by commas, such as 350,70")
    return values


def _counts(text: str) -> list[int]:
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise argparse.ArgumentTypeError(f"“{text}” should be whole numbers, such as 200,500")
    return [int(part) for part in text.split(",")]


def _pair(text: str) -> tuple[str, str]:
    first, mark, own = text.partition("=")
    if not (first and mark):
        raise argparse.ArgumentTypeError(f"“{text}” should be the rule's name and then the file's, such as age=AGE_YRS")
    return first, own


def _workers(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"“{text}” should be a whole number from 1 up")
    return int(text)


class _Parser(argparse.ArgumentParser):
    """In it and in its commands, `type=int` and `type=float` take no underscore."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("type", float, as_number)
        self.register("type", int, lambda text: as_number(text, int))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dtr-explorer", description="With no command, serves the dashboard.")
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument("--port", type=int, default=8501)
    parser.add_argument("--address", default="127.0.0.1")
    parser.add_argument("--prefix", default="", help="the path under which a reverse proxy serves the site")
    parser.set_defaults(action="serve.serve")
    commands = parser.add_subparsers(title="commands")

    run = commands.add_parser("run", help="write the value surfaces of an analysis file")
    report = commands.add_parser("report", help="write the HTML report of an analysis file")
    find = commands.add_parser("find", help="search candidate columns for the best rule")
    find.set_defaults(action="analyse.find")
    find.add_argument("analysis", type=Path, help="the analysis file")
    find.add_argument(
        "--columns", required=True, action="append", metavar="A,B,C", help="the candidates, once for each stage"
    )
    find.add_argument("--size", type=int, default=2, help="the most columns in the rule: 1 or 2")
    find.add_argument("--shapes", metavar="all", help="or some of cut,pair,categories,risk,score,tree,lines")
    compare = commands.add_parser("compare", help="say what a change of rule does, per 1,000 patients")
    compare.set_defaults(action="what_if.compare")
    compare.add_argument("analysis", type=Path, help="the analysis file")
    compare.add_argument("--new", required=True, help="cuts such as 7.5 or 350,70, a rule's file, an arm, or observed")
    compare.add_argument("--old", help="the same (default: today's rule, or else care as observed)")
    compare.add_argument(
        "--out", type=Path, metavar="DIR", help="also write compare.csv, and with a harm trade_off.csv"
    )
    study = commands.add_parser("study", help="run a Monte Carlo study")
    paper = commands.add_parser("paper-tables", help="recompute the paper's simulation tables")
    fetch = commands.add_parser("fetch-data", help="download ACTG175")
    actions = ("analyse.run", "analyse.report", "simulate.study", "simulate.paper_tables", "serve.fetch_data")
    for command, action in zip((run, report, study, paper, fetch), actions, strict=True):
        command.set_defaults(action=action)
    for command in (run, report, find, study, paper):
        command.add_argument("--out", type=Path, required=True, metavar="FILE" if command is report else "DIR")
    for command in (run, report, study):
        command.add_argument("--estimators", help="such as nIPW,nGCW (default: the six normalised ones)")
    for command in (run, report):
        command.add_argument("analysis", type=Path, help="the analysis file")
        command.add_argument("--choose-by", help="the estimator behind the best rule (default: nAIPW)")
        words = "how BCW's windows are chosen (default: as the file says)"
        command.add_argument("--windows", choices=("bootstrap", "formula"), help=words)
    for command, resamples in ((study, None), (paper, 100)):
        command.add_argument("--replicates", type=int, default=500)
        command.add_argument("--bootstraps", type=int, default=resamples, help="resamples for windows and coverage")
        command.add_argument("--workers", type=_workers, default=-1, help="processes (default: one per core)")
        command.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run the replicates")

    run.add_argument("--best-rule", action="store_true", help="add the honest value, comparisons and near-best region")
    run.add_argument("--compare", type=_numbers, action="append", default=[], metavar="PSI", help="a regime to compare")
    run.add_argument("--bootstrap", action="store_true", help="add the two bootstrap tables")
    run.add_argument("--checks", action="store_true", help="add each stage's baseline table")
    run.add_argument("--sensitivity", action="store_true", help="add the curves over c, k, λ_bias and δ_max")
    run.add_argument("--all", action="store_true", help="add all four")
    words = "add each patient's weight under this regime (default: the best)"
    run.add_argument("--weights", type=_numbers, nargs="?", const=[], metavar="PSI", help=words)

    study.add_argument("simulation", choices=("sim1", "sim2", "sim3"))
    study.add_argument("--n", type=_counts, nargs="+", default=[[200]], help="one or more sample sizes")
    study.add_argument("--seed", type=int, default=1)
    ways = ("per-data-set", "formula", "pooled", "both", "all")
    words = "how BCW's windows are chosen; both is per-data-set and pooled"
    study.add_argument("--windows", choices=ways, default="per-data-set", help=words)
    study.add_argument("--no-coverage", action="store_true", help="skip the costly bootstrap of each replicate")
    study.add_argument("--coverage-replicates", type=int, metavar="N", help="bootstrap only the first N replicates")
    study.add_argument("--delta-max", type=_numbers, metavar="A,B", help="the widest window of each threshold")
    for name in ("c", "k", "lambda_bias"):
        study.add_argument(f"--{name.replace('_', '-')}", type=float)

    fetch.add_argument("--dir", type=Path, help="where to put it (default: the user's cache)")
    _add_uses(commands)
    return parser


def _add_uses(commands: Any) -> None:
    """The commands that take a rule's file."""
    apply = commands.add_parser("apply", help="give a rule's advice for each row of a list")
    validate = commands.add_parser("validate", help="test a rule on other patients")
    plan = commands.add_parser("plan", help="the size of the trial that would settle a rule")
    card = commands.add_parser("card", help="write a rule's printed page and calculator")
    for name, command in {"apply": apply, "validate": validate, "plan": plan, "card": card}.items():
        command.set_defaults(action=f"use.{name}")
        command.add_argument("rule", type=Path, help="the rule's file, as run --best-rule and find write it")
    for command, what in ((apply, "FILE.csv or .xlsx"), (validate, "DIR"), (card, "FILE.html")):
        command.add_argument("--out", type=Path, required=True, metavar=what)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    for command in (apply, validate):
        command.add_argument("file", type=Path, help="the patients")
        command.add_argument("--column", type=_pair, metavar="RULE=FILE", help="a column's name in each", **repeated)
        command.add_argument("--code", nargs=3, metavar=("COLUMN", "RULE", "FILE"), help="a value in each", **repeated)
        words = "the factor from the file's unit to the rule's, or 1 if it is the same"
        command.add_argument("--unit", type=_pair, metavar="COLUMN=FACTOR", help=words, **repeated)
        for name in ("sheet", "encoding", "decimal"):
            command.add_argument(f"--{name}", help="if the file is misread")
    words = "whether a typed rule was fixed before these data were seen"
    validate.add_argument("--fixed-before", action=argparse.BooleanOptionalAction, help=words)
    validate.add_argument("--remedy", metavar="CHECK", help="apply what a failed check offers", **repeated)
    validate.add_argument("--arm", type=_pair, metavar="RULE=FILE", help="an arm's code in each", **repeated)
    validate.add_argument("--randomised", action=argparse.BooleanOptionalAction, help="default: as the first study")
    validate.add_argument("--everyone", action="store_true", help="do without the first study's inclusion conditions")
    validate.add_argument("--horizon", type=float, help="a shorter one, if follow-up here is shorter")
    validate.add_argument("--site", metavar="COLUMN", help="give the gain in each site or region")
    validate.add_argument("--analysis", type=Path, help="this study's own outcome and models, as a typed rule needs")
    plan.add_argument("--power", type=float, default=0.8)
    plan.add_argument(
        "--gain", type=float, help="in the outcome's unit, and a fraction for a risk (default: the honest gain)"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)
    options = _parser().parse_args(arguments)
    try:
        module, action = options.action.split(".")
        getattr(importlib.import_module(f"dtr_core.commands.{module}"), action)(options)
    except DtrError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # The reader, such as `head`, has seen enough. Python would complain again at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(
            f"Error: cannot write {error.filename or 'the output'}: {error.strerror}. Choose another --out.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
