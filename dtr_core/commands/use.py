"""`dtr-explorer apply`, `validate`, `plan` and `card`."""

from argparse import Namespace

from dtr_core.analysis import Data, load_analysis
from dtr_core.commands.output import write_files, write_tables
from dtr_core.diagnostics.checks import state_of
from dtr_core.errors import DataError
from dtr_core.figures.card import card_html
from dtr_core.figures.practice import advice_to_excel, groups_in_both
from dtr_core.figures.tables import long_csv
from dtr_core.files import Table, read_file
from dtr_core.numerals import as_number
from dtr_core.practice import FrozenRule, advise, load_rule, planning, rule_to_toml, validation
from dtr_core.practice.likeness import what_is_checked


def _read(options: Namespace, rule: FrozenRule, data: Data | None = None) -> Table:
    told = {key: getattr(options, key) for key in ("sheet", "encoding", "decimal") if getattr(options, key)}
    return read_file(
        options.file, (data or Data(missing_codes=rule.fixed.data.missing_codes)).replace(**told), rule.inputs
    )


def _columns(options: Namespace) -> dict[str, str | None]:
    return {name: own or None for name, own in options.column}


def _codes(options: Namespace) -> dict[str, dict[str, list[str]]]:
    codes: dict[str, dict[str, list[str]]] = {}
    for column, first, own in options.code:
        codes.setdefault(column, {}).setdefault(first, []).append(own)
    return codes


def _units(options: Namespace) -> dict[str, float]:
    try:
        return {column: as_number(factor) for column, factor in options.unit}
    except ValueError:
        raise DataError("--unit takes a column and a number, such as crp=0.105, or crp=1 for the same unit.") from None


def _standing(rule: FrozenRule) -> str:
    return f"{rule.standing_text} {rule.notice}".rstrip()


def apply(options: Namespace) -> None:
    rule = load_rule(options.rule)
    if options.out.resolve() in (options.file.resolve(), options.rule.resolve()):
        raise DataError(f"--out would overwrite {options.out.name}. Give the result another name.")
    whole = Data(missing_codes=rule.fixed.data.missing_codes, every_row=True)
    table = _read(options, rule, whole)
    advice = advise(rule, table, _columns(options), _codes(options), _units(options))
    options.out.parent.mkdir(parents=True, exist_ok=True)
    content = advice_to_excel(advice) if options.out.suffix.lower() == ".xlsx" else long_csv(advice.to_frame())
    write_files(options.out.parent, {options.out.name: content})
    notes = [f"{count:,} row{'s' * (count > 1)}: {note}" for note, count in advice.counts.items()]
    notes += filter(None, [what_is_checked(rule), rule.caution])
    print(_standing(rule), rule.text, *table.notes, advice.text, *notes, f"Wrote {options.out}.", sep="\n")


def validate(options: Namespace) -> None:
    rule = load_rule(options.rule)
    analysis = load_analysis(options.analysis, rule.inputs) if options.analysis else None
    found = validation.validate(
        rule,
        _read(options, rule, analysis.data if analysis else None),
        columns=_columns(options),
        arms=dict(options.arm),
        codes=_codes(options),
        randomised=options.randomised,
        keep=[] if options.everyone else None,
        site=options.site,
        horizon=options.horizon,
        analysis=analysis,
        units=_units(options),
        fixed_before=options.fixed_before,
        remedies=options.remedy,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    write_files(options.out, {"rule.toml": rule_to_toml(found.rule)})
    write_tables(options.out, {"groups": groups_in_both(found), "patients": found.differences}, found.summary())
    print(_standing(found.rule), found.rule.text, "", found.text, sep="\n")
    if found.promised:
        print(f"That is a change of {found.gain.change()}, where its own study promised {found.promised.change()}.")
    failed = [f"- {check.text}" for check in found.checks if not check.passed]
    print(found.read_back.text, *found.notes, f"{state_of(found.checks)}.", *failed, sep="\n")
    for name, label in found.remedies.items():
        print(f"{label}: add --remedy {name}")
    for name, gain in found.sites.items():
        print(f"{name}: {gain.change()} ({gain.ends('+')})")
    print(f"The rule with its tests is in {options.out / 'rule.toml'}.")


def plan(options: Namespace) -> None:
    rule = load_rule(options.rule)
    found = planning.plan(rule, options.power, options.gain)
    print(_standing(rule), rule.text, found.text, sep="\n")


def card(options: Namespace) -> None:
    rule = load_rule(options.rule)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    write_files(options.out.parent, {options.out.name: card_html(rule)})
    print(_standing(rule), f"Wrote {options.out}.", sep="\n")
