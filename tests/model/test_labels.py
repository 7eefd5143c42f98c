"""Labels decide where a value goes, and axes of one length are not confused in silence."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import syndemic as sy
from syndemic import control

AGES, RISKS = ["0-4", "5-17", "18+"], ["low", "mid", "high"]
AXES = {"age": AGES, "risk": RISKS}
BY_AGE = pd.Series([1.0, 2, 3], AGES)
GRID = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3), AGES, RISKS)
SHUFFLED = GRID.iloc[[2, 0, 1], [1, 2, 0]]
CUBE = xr.DataArray(SHUFFLED, dims=("age", "risk"))


def model(rate=lambda x, p: p.k[:, None] * x.I, initial=1.0, **parameters):
    return sy.Model(
        lambda t, x, p: {"out": sy.Flow("I", None, rate(x, p))},
        {"I": sy.Compartment(initial, axes=("age", "risk"))},
        {"k": sy.Parameter(0.0, axes="age"), **parameters},
        axes=AXES,
    )


PLAIN = model()


@pytest.mark.parametrize(
    "value",
    [
        BY_AGE.sort_index(),
        BY_AGE.sort_index().to_dict(),
        BY_AGE.sort_index().rename_axis("group").to_xarray(),
        pd.Series([3.0, 2, 1], [" 18+", "5\u201317", "0 - 4"]),
        pd.Series([1.0, 2, 3]),
        xr.DataArray([1.0, 2, 3]),
    ],
)
def test_one_axis(value):
    assert model(k=sy.Parameter(value, axes="age")).defaults["k"].tolist() == [1, 2, 3]
    assert PLAIN.replace(parameters={"k": value}).defaults["k"].tolist() == [1, 2, 3]
    assert PLAIN.replace(parameters={"k": lambda p: value}).defaults["k"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "value",
    [
        SHUFFLED,
        SHUFFLED.T,
        CUBE.T,
        xr.DataArray(GRID.values.T, dims=("risk", "age")),
        SHUFFLED.stack(),
        SHUFFLED.T.stack(),
        SHUFFLED.to_dict(),
        SHUFFLED.stack().to_dict(),
    ],
)
def test_two_axes_of_one_length(value):
    np.testing.assert_array_equal(model(initial=value).initial["I"], GRID)
    np.testing.assert_array_equal(PLAIN.replace(parameters={"initial_I": value}).initial["I"], GRID)


def test_labels_choose_the_axis_and_fill_one_that_is_lacking():
    people = pd.Series({"high": 3.0, "low": 1, "mid": 2})
    found = sy.Model(lambda t, x, p: {"out": sy.Flow("S", None, x.S)}, {"S": people}, axes=AXES)
    assert sy.simulate(found, [0])["S"].sel(risk="high").item() == 3
    np.testing.assert_array_equal(model(initial=BY_AGE[::-1]).initial["I"].T, [[1, 2, 3]] * 3)


def test_a_mixing_matrix_is_ordered_on_both_sides():
    contacts = pd.DataFrame(GRID.values, AGES, AGES).iloc[[2, 0, 1], [1, 0, 2]]
    np.testing.assert_array_equal(model(contacts=contacts).defaults["contacts"], GRID)


def test_schedules_draws_and_traced_values():
    table = pd.DataFrame([BY_AGE, 2 * BY_AGE], [10, 20]).sort_index(axis=1)
    for schedule in (
        sy.Interpolated(table.index, table),
        sy.Steps([12], [BY_AGE * 0, 1.5 * BY_AGE[::-1]]),
    ):
        run = sy.simulate(PLAIN, [15], parameters={"k": schedule}, outputs="k")
        np.testing.assert_allclose(run["k"][0], [1.5, 3, 4.5])
    for draws in table, xr.DataArray(table, dims=("draw", "age")).T:
        run = sy.simulate(PLAIN, [0], draws={"k": draws}, outputs="k")
        np.testing.assert_array_equal(run["k"][:, 0], [[1, 2, 3], [2, 4, 6]])

    def k(last):
        given = {"k": {"18+": last, "5-17": 2.0, "0-4": 1.0}}
        return sy.pure.simulate(PLAIN, [0.0], parameters=given, outputs="k")["k"][0]

    assert jax.jit(k)(3.0).tolist() == [1, 2, 3]


def test_a_plans_bounds_weights_and_parameters():
    most, weights = BY_AGE[::-1], {"k": pd.Series({"18+": -1.0, "0-4": 1, "5-17": -1})}
    given = {"initial_I": SHUFFLED}
    plan = control.optimize(PLAIN, 1, {"k": (0, most)}, weights, intervals=1, parameters=given)
    np.testing.assert_allclose(plan.controls["k"][0], [0, 2, 3], atol=1e-9)
    np.testing.assert_allclose(sy.simulate(PLAIN, [0], parameters=plan)["I"][0], GRID)


def test_other_labels_are_read_in_order_and_it_says_how():
    with pytest.warns(sy.SyndemicWarning, match="'adults' as '18\\+'"):
        found = PLAIN.replace(parameters={"k": pd.Series({"adults": 3, "5-17": 2, "0-4": 1})})
    assert found.defaults["k"].tolist() == [1, 2, 3]
    with pytest.warns(sy.SyndemicWarning, match="also has 'Total'"):
        PLAIN.replace(parameters={"k": pd.concat([BY_AGE, pd.Series({"Total": 6})])})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"k": {"0-4": 1, "5-17": 2, "adults": 3}}, "needs one value for each of"),
        ({"k": BY_AGE[:2]}, "needs one value for each of"),
        ({"k[18+]": {"a": 1}}, "is one number"),
        ({"initial_I": SHUFFLED.stack()[1:]}, "has no value for"),
    ],
)
def test_labels_that_cannot_be_matched(given, message):
    with pytest.raises(sy.InputError, match=message):
        PLAIN.replace(parameters=given)


@pytest.mark.parametrize(
    "rate",
    [
        lambda x, p: jnp.multiply(p.k, x.I),
        lambda x, p: jnp.where(p.k > 0, x.I, 0),
        lambda x, p: jnp.dot(x.I, p.k)[:, None] * jnp.ones(3),
        lambda x, p: x.I * x.I.sum(1)[None],
    ],
)
def test_an_array_that_acts_along_another_axis(rate):
    with pytest.warns(sy.SyndemicWarning, match="by position"):
        wrong = model(rate)
    with pytest.warns(sy.SyndemicWarning, match="'age'.*'risk'|'risk'.*'age'"):
        assert "by position" in sy.simulate(wrong, [0]).attrs["notes"]


def test_ties_and_outputs_are_checked_too():
    with pytest.warns(sy.SyndemicWarning, match="the value of 'initial_I'"):
        PLAIN.replace(parameters={"initial_I": lambda p: p.k[None]})
    with pytest.warns(sy.SyndemicWarning, match="the output 'weighted'"):
        PLAIN.replace(outputs={"weighted": lambda t, x, p: (p.k[None] * x.I).sum()})


def test_positions_that_agree_with_the_names_pass():
    mixing = sy.Parameter(np.eye(3), axes=("age", "age"))
    fine = model(
        lambda x, p: (p.mixing @ (p.k * x.I.sum(1)))[:, None] * x.I / x.I.sum(0), mixing=mixing
    )
    assert not sy.simulate(fine, [0]).attrs["notes"]


def test_an_output_carries_the_axes_that_it_really_has():
    run = sy.simulate(model(initial=GRID).replace(outputs={"turned": lambda t, x, p: x.I.T}), [0])
    assert run["turned"].sel(age="0-4", risk="high").item() == GRID.loc["0-4", "high"]


@pytest.mark.parametrize("risks", [RISKS, RISKS[:2]])
@pytest.mark.parametrize("written", [lambda rate: rate, lambda rate: rate.T])
def test_a_flow_between_axes_in_another_order_goes_by_name(risks, written):
    people = GRID[risks]
    moving = sy.Model(
        lambda t, x, p: {"move": sy.Flow("A", "B", written(x.A))},
        {"A": people, "B": sy.Compartment(0, axes=("risk", "age"))},
        axes={"age": AGES, "risk": risks},
    )
    run = sy.simulate(moving, [1], outputs=["A", "B", "cumulative_move"]).isel(time=0)
    np.testing.assert_allclose(run["A"], people / np.e, rtol=1e-5)
    for name in "B", "cumulative_move":
        np.testing.assert_allclose(
            run[name].transpose("age", "risk"), people * (1 - 1 / np.e), rtol=1e-5
        )
