"""What is typed into a box: numbers in either notation, and errors in the screen's own names."""

import pytest

from dtr_core.analysis import Threshold, bundled_analysis
from dtr_core.analysis.typed_numbers import read_number
from dtr_core.analysis.validation import on_screen, validated
from dtr_core.errors import DtrError
from dtr_core.study.plan import StudyPlan
from pages.widgets.box_names import BOX_NAMES
from tests.support import NO_NUMBERS, TYPED_NUMBERS


@pytest.mark.parametrize(("typed", "number"), TYPED_NUMBERS.items())
def test_either_notation_is_read(typed, number):
    assert read_number(typed) == number


@pytest.mark.parametrize("typed", NO_NUMBERS)
def test_no_mark_is_dropped_to_make_a_number(typed):
    with pytest.raises(DtrError, match="is not a number"):
        read_number(typed)


def test_a_comma_before_three_digits_is_settled_by_the_box_or_else_asked_about():
    assert read_number("1,000", whole=True) == read_number("1.000", whole=True) == 1000
    assert (read_number("1,250", 200, 2000), read_number("1,250", 0, 2)) == (1250, 1.25)
    with pytest.raises(DtrError, match=r"“1,250” could be 1250 or 1\.25\."):
        read_number("1,250", 0, 2000)
    with pytest.raises(DtrError, match="a whole number from 1 to 20"):
        read_number("1,2", 1, 20, whole=True)


def shown(make):
    with pytest.raises(DtrError) as caught:
        make()
    return on_screen(caught.value, BOX_NAMES)


def test_errors_name_the_boxes():
    def plan(*sizes):
        return lambda: validated(StudyPlan, {"simulation": "sim1", "sizes": sizes})

    def grid(**changes):
        stage = bundled_analysis("sim1").stage[0]
        told = dict(stage) | {"threshold": [dict(stage.threshold[0]) | changes]}
        return lambda: bundled_analysis("sim1").replace(stage=[told])

    swap = "“to” (200) is below “Thresholds from” (600), so swap them."
    assert shown(lambda: Threshold(column="x", op=">", start=600, stop=200, step=1)) == swap
    assert shown(grid(start=600, stop=200)) == f"In decision 1, threshold 1: {swap}"
    assert shown(grid(step=0.0)).endswith(": “in steps of” should be greater than 0, but it is 0. Correct it.")
    assert shown(plan(200, "many")) == "“Patients per data set” should be a whole number, but it is many. Correct it."
    assert shown(plan()) == "“Patients per data set” should have at least one entry, but it is empty. Correct it."
    assert on_screen(DtrError("As it is."), BOX_NAMES) == "As it is."
