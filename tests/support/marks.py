"""Leaving some parameters of a test to `make thorough`."""

import pytest


def thorough(*values, minutes=0):
    """One set of parameters. `minutes` of CPU time, if it takes any, move it up the queue."""
    return pytest.param(*values, marks=pytest.mark.thorough(minutes=minutes))


def thorough_among(values, *slow):
    """All of `values`, of which `make test` leaves out those in `slow`."""
    assert all(value in values for value in slow), slow
    return [thorough(value) if value in slow else value for value in values]


def quick_among(values, *quick):
    """All of `values`, of which `make test` runs only those in `quick`."""
    assert all(value in values for value in quick), quick
    return [value if value in quick else thorough(value) for value in values]
