"""Verdicts follow from the numbers, and from nothing else."""

import decimal

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import BLOW_UP, DECAY
from syndemic.experiments._papers._case import Case, first_year
from syndemic.experiments._papers._claims import (
    Check,
    Claim,
    at_rest,
    formula,
    roughly,
    to_digits,
)

YES, NO = (Check("positive", {"x": x}, x > 0) for x in (1, -1))
MODES = {"rounded": "ROUND_HALF_EVEN", "cut": "ROUND_FLOOR", "rounded up": "ROUND_CEILING"}


@pytest.mark.parametrize(
    ("as_written", "readings", "verdict"),
    [
        (YES, [NO], "reproduces"),
        (NO, [NO, YES], "under a reading"),
        (None, [YES], "under a reading"),
        (NO, [], "does not reproduce"),
        (NO, [NO], "does not reproduce"),
        (None, [], "not checkable"),
    ],
)
def test_verdict(as_written, readings, verdict):
    named = {f"reading {at}": check for at, check in enumerate(readings)}
    assert Claim("id", "A claim.", as_written, named).verdict == verdict


@pytest.mark.parametrize("check", [YES, NO])
def test_a_claim_that_rests_on_our_guess_is_decided_neither_way(check):
    assert Claim("id", "A claim.", check, undecided="We guessed.").verdict == "not checkable"


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 10**8), st.integers(0, 4), st.sampled_from(list(MODES)))
def test_digits_accept_one_printed_form_only(count, places, rounding):
    value, unit = (count + 0.3) / 1e5, decimal.Decimal(1).scaleb(-places)
    printed = decimal.Decimal(value).quantize(unit, MODES[rounding])
    held = [to_digits(str(printed + n * unit), {"x": value}, rounding).holds for n in (-1, 0, 1)]
    assert held == [False, True, False]


def test_every_number_must_agree():
    assert to_digits("1.3, 7", {"a": 1.28, "b": 6.9}).holds
    assert not to_digits("1.3, 7.0", {"a": 1.28, "b": 6.9}).holds
    assert roughly("10, 100", {"x": [10.4, 96]}, share=0.05).holds
    assert not roughly("10, 100", {"x": [10.4, 96]}, within=1).holds
    assert not formula([2, 3], {"x": [2, 3.0001]}).holds
    assert not at_rest({"x": [0, 1e-5]}).holds


def test_our_own_failure_is_no_verdict_on_the_paper():
    with pytest.raises(sy.SolveError, match="No verdict"):
        to_digits("1.3", {"R0": np.nan})
    with pytest.warns(sy.SyndemicWarning), pytest.raises(sy.SolveError, match="not be solved"):
        Case(BLOW_UP).run(20)


def test_slope_is_the_right_hand_side():
    assert float(Case(DECAY).at(k=3).starting({"A": 7}).slope()["B"]) == pytest.approx(21, 1e-7)


@pytest.mark.parametrize(
    ("holds", "year"), [([1, 0, 1, 1], 20), ([1, 1, 1, 1], 0), ([0, 1, 1, 0], 30)]
)
def test_first_year(holds, year):
    assert first_year(xr.DataArray(np.array(holds, bool), {"time": [0, 10, 20, 30]})) == year
