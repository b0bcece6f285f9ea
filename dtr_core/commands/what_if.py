"""`dtr-explorer compare`."""

from argparse import Namespace
from typing import Any

from dtr_core import api
from dtr_core.analysis import load_analysis
from dtr_core.commands.output import tell_checks, write_tables
from dtr_core.numerals import as_number


def _side(typed: str | None) -> Any:
    if typed is None:
        return None
    if typed.lower().endswith(".toml"):
        return api.load_rule(typed)
    try:
        cuts = [as_number(part) for part in typed.split(",") if part.strip()]
    except ValueError:
        return typed
    return cuts if "," in typed else cuts[0] if cuts else typed


def compare(options: Namespace) -> None:
    analysis = load_analysis(options.analysis)
    found = api.compare(analysis, _side(options.new), _side(options.old))
    print(*filter(None, [found.notice, found.text]), sep="\n")
    for each in found.changes:
        if needed := found.number_needed(each):
            what = "benefit" if each.is_a_gain else "harm"
            print(f"“{each.label}”: one {what} for every {needed:,.0f} {found.needed_among}.")
    tell_checks(found.checks)
    if options.out:
        files = {"compare": found.to_frame()}
        if analysis.harm:
            files["trade_off"] = api.trade_off(analysis).to_frame()
        options.out.mkdir(parents=True, exist_ok=True)
        checks = [check.summary() for check in found.checks]
        write_tables(options.out, files, found.summary() | {"checks": checks})
