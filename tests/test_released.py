"""A program and an analysis file written for the first release still give what they gave then."""

import json
import runpy
import sys

import pytest

from tests.support import DATA


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {place: leaf for key, item in items for place, leaf in leaves(item, f"{path}/{key}").items()}


def test_a_program_for_the_first_release_prints_the_same(monkeypatch, capsys):
    program = DATA / "program_for_8e2f0c7.py"
    monkeypatch.setattr(sys, "argv", ["", str(DATA / "sim1_version_1.toml"), str(DATA / "sim1_sample.csv")])
    runpy.run_path(str(program))
    then = json.loads(program.with_suffix(".json").read_text(encoding="utf-8"))
    expected = {at: pytest.approx(v, rel=1e-7) if isinstance(v, float) else v for at, v in leaves(then).items()}
    assert leaves(json.loads(capsys.readouterr().out)) == expected
