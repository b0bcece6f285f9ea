"""The search's own assignments, the saved file, the command and the card's calculator all agree."""

import numpy as np
import pandas as pd

import dtr_core
from dtr_core.cli import main
from dtr_core.figures.card import card_html
from dtr_core.practice.frozen import rule_of
from dtr_core.practice.levels import levels_of
from dtr_core.practice.study_summary import by_level
from tests.practice import smarts
from tests.practice.test_likeness import WARD, frozen
from tests.practice.test_moves import typed
from tests.shapes import BENEFITS, COLUMNS, Trial
from tests.support import NO_NUMBERS, TYPED_NUMBERS

_TYPE_IN = """rows => rows.map((row) => {
  row.forEach((value, place) => (document.getElementById(`input${place}`).value = value));
  document.forms[0].dispatchEvent(new Event("input"));
  return document.getElementById("advice").textContent;
})"""
HOSTILE = "</script><img src=x onerror=window.ran=1>"


def test_every_shape_gives_the_same_advice_everywhere_and_at_its_cuts(visit, tmp_path):
    shapes, tab = set(), visit("about:blank", offline=True)
    for seed, benefit in enumerate(list(BENEFITS)[1:]):
        trial = Trial(benefit)
        data = trial.draw(np.random.default_rng(seed), 2000)
        # So that some patients lie on the cuts.
        data = data.assign(**(10 * data[COLUMNS]).round()) if "score" in benefit else data.round(1)
        named = trial.analysis.replace(labels={"x6": HOSTILE}, levels={"kind": {"b": HOSTILE}})
        found = dtr_core.find_rule(named, trial.columns, shapes="all", data=data)
        fit = dtr_core.fit(found.analysis, data=data)
        own = np.array(fit.cohort.decisions[0].arms, int)[fit.advised(found.answer.surface.best)[0]]
        pairs = zip(found.analysis.thresholds, found.answer.psi, strict=True)
        if all((fit.cohort.marker(threshold.column) == cut).any() for threshold, cut in pairs):
            shapes.add(found.shape)

        found.freeze().save(file := tmp_path / "rule.toml")
        data.drop(columns=["a", "y"]).to_csv(listed := tmp_path / "list.csv", index=False)
        assert main(["apply", str(file), str(listed), "--out", str(tmp_path / "advice.csv")]) == 0
        card = tmp_path / f"{seed}.html"
        assert main(["card", str(file), "--out", str(card)]) == 0
        rule = dtr_core.load_rule(file)
        typed = [
            data[name].map(levels_of(rule, name).index) if by_level(rule.fixed, name) else data[name]
            for name in rule.inputs
        ]
        rows = [[str(value) for value in row] for row in zip(*typed, strict=True)]
        *said, blank = tab.open(card.as_uri()).page.evaluate(_TYPE_IN, [*rows, ["", *rows[0][1:]]])
        assert own.tolist() == rule.assign(data).tolist() == pd.read_csv(tmp_path / "advice.csv").recommended.tolist()
        assert said == [f"The rule gives a = {arm}." for arm in own] and blank.startswith("No advice")
        assert not tab.page.evaluate("window.ran") and not tab.page.locator("img").count()
    # Each shape has been seen with patients who lie exactly on its cuts.
    assert shapes == {"cut", "pair", "categories", "risk", "score", "tree"}


def test_the_calculator_asks_about_a_category_and_takes_no_code_for_a_value(visit, tmp_path):
    tests = [{"column": "stage", "op": "in", "cut": ["II", "III"]}, {"column": "age", "op": ">=", "cut": 65}]
    rule = rule_of({"stage": [{"threshold": tests, "then": "Drug", "otherwise": "Usual"}]})
    (card := tmp_path / "card.html").write_text(card_html(rule), encoding="utf-8")
    page = visit(card.as_uri(), offline=True).page
    assert page.locator("option").all_inner_texts() == ["", "II", "III", "anything else"]
    said = page.evaluate(_TYPE_IN, [["1", "70"], ["2", "70"], ["0", "60"], ["0", "999"]])
    assert said[:3] == [f"The rule gives {arm}." for arm in ("Drug", "Usual", "Usual")]
    assert said[3].startswith("No advice") and "code for unknown" in page.locator("#notes").inner_text()


def test_the_calculator_refuses_and_notes_what_a_list_does(visit, tmp_path):
    rule = frozen("sbp", 155)
    (card := tmp_path / "card.html").write_text(card_html(rule), encoding="utf-8")
    page = visit(card.as_uri(), offline=True).page
    for sbp, age, arm, note in [*WARD, (160, "6 months", None, "is not a number")]:
        (said,) = page.evaluate(_TYPE_IN, [[str(sbp), str(age)]])
        assert said.startswith("No advice" if arm is None else f"The rule gives a = {arm}")
        notes = page.locator("#notes").inner_text()
        assert note in said + notes and (note or not notes)


def test_the_calculator_gives_the_next_move(visit, tmp_path):
    rule = typed("a choice of two", eligible=[{"column": "age", "op": "<", "value": 80}])
    (card := tmp_path / "card.html").write_text(card_html(rule), encoding="utf-8")
    page = visit(card.as_uri(), offline=True).page
    assert page.locator("option").all_inner_texts() == ["", "not on treatment", "on two", "on one"]
    said = page.evaluate(_TYPE_IN, [["0", "9"], ["0", "8"], ["0", "7"], ["2", ""], ["1", "7"]])
    assert said[:4] == ["Start two.", "Start one.", "No change.", "No change."] and "age is below 80" in said[4]
    page.check("#open2")
    assert page.locator("#advice").inner_text() == "Switch to one."


def test_the_calculator_follows_a_patients_path(visit, tmp_path):
    tab, data = visit("about:blank", offline=True), smarts.trial(0)
    for number, stages in enumerate((smarts.STRATEGY, smarts.BY_BRANCH)):
        rule = dtr_core.best_rule(smarts.smart(stages), data=data).freeze()
        (card := tmp_path / f"{number}.html").write_text(card_html(rule), encoding="utf-8")
        listed = data[rule.inputs].head(300)
        listed = listed.mask(np.random.default_rng(0).random(listed.shape) < 0.2)
        typed = [
            listed[name].map(levels_of(rule, name).index, "ignore").astype("Int64")
            if by_level(rule.fixed, name)
            else listed[name]
            for name in rule.inputs
        ]
        rows = [["" if pd.isna(value) else str(value) for value in row] for row in zip(*typed, strict=True)]
        said = tab.open(card.as_uri()).page.evaluate(_TYPE_IN, rows)
        given = [[line.split()[3] if line.startswith("The rule") else None for line in s.split("\n")] for s in said]
        assert given == rule.assign(listed).to_numpy().tolist()
    # Only the branch after A asks for z.
    assert rule.inputs == ["x", "first", "responded", "z"]
    for x, shown in (("-1", True), ("1", False)):
        tab.page.evaluate(_TYPE_IN, [[x, "", "0", ""]])
        assert tab.page.locator("#input3").is_visible() == shown


def test_the_calculator_reads_a_decimal_comma_and_says_when_it_cannot_run(visit, tmp_path):
    tests = [{"column": "creatinine", "op": ">=", "cut": 2}]
    html = card_html(rule_of({"stage": [{"threshold": tests, "then": "Drug", "otherwise": "Usual"}]}))
    (card := tmp_path / "card.html").write_text(html, encoding="utf-8")
    page = visit(card.as_uri(), offline=True).page
    page.locator("#input0").press_sequentially("1,2")
    assert page.locator("#advice").inner_text() == "The rule gives Usual."
    page.locator("#input0").press_sequentially("50")
    assert page.locator("#advice").inner_text().startswith("No advice")
    assert "“1,250” could be 1250 or 1.25." in page.locator("#notes").inner_text()
    read = "([texts, ends]) => texts.map((text) => readNumber(text.trim(), { ends }, new Set()) || null)"
    assert page.evaluate(read, [list(TYPED_NUMBERS), None]) == list(TYPED_NUMBERS.values())
    assert page.evaluate(read, [NO_NUMBERS, None]) == [None] * len(NO_NUMBERS)
    assert [page.evaluate(read, [["1,250"], ends]) for ends in ([0, 9], [200, 2000])] == [[1.25], [1250]]

    page.context.new_cdp_session(page).send("Emulation.setScriptExecutionDisabled", {"value": True})
    page.reload()
    assert "needs JavaScript" in page.locator("#advice").inner_text()
