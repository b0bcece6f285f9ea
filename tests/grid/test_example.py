import doctest

from dtr_core import grid


def test_the_worked_example_holds():
    assert tuple(doctest.testmod(grid)) == (0, 6)
