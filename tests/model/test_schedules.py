import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import AGE_SEIR, DECAY

TIMES = np.array([1.0, 2.0, 4.0, 10.0])
TIGHT = {"rtol": 1e-10, "atol": 1e-10}
backends = pytest.mark.parametrize("backend", ["diffrax", "auto"])


@backends
@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(
        st.sampled_from([-1, 0, 0.3, 1, 1.001, 2, 3.7, 10, 12]), min_size=3, max_size=3, unique=True
    ),
    st.lists(st.floats(0, 1), min_size=4, max_size=4),
)
def test_steps_match_the_closed_form(backend, jumps, levels):
    jumps = sorted(jumps)
    run = sy.simulate(
        DECAY,
        TIMES,
        parameters={"k": sy.Steps(jumps, levels)},
        outputs=["A", "k"],
        backend=backend,
        **TIGHT,
    )
    edges = np.clip([0, *jumps, np.inf], 0, TIMES[:, None])
    np.testing.assert_allclose(
        run["A"], 100 * np.exp(-np.diff(edges) @ levels), rtol=1e-7, atol=1e-8
    )
    np.testing.assert_array_equal(
        run["k"], np.array(levels)[np.searchsorted(jumps, TIMES, "right")]
    )


@backends
def test_a_short_pulse_is_not_stepped_over(backend):
    pulse = sy.Steps([5, 5.001, 20], [0, 700, 0, 0])
    run = sy.simulate(DECAY, TIMES, parameters={"k": pulse}, outputs=["A", "k"], backend=backend)
    assert run["A"][-1] == pytest.approx(100 * np.exp(-0.7), rel=1e-5)


def test_a_models_own_jumps_reach_the_solver():
    def flows(t, x, p):
        return {"loss": sy.Flow("A", "B", jax.numpy.where((t >= 5) & (t < 5.001), 700, 0) * x.A)}

    run = sy.simulate(DECAY.replace(flows=flows, jumps=[5, 5.001]), 10)
    assert run["A"].item() == pytest.approx(100 * np.exp(-0.7), rel=1e-5)


@backends
def test_times_and_levels_can_be_drawn(backend):
    draws = {"k": [0.1, 0.2, 0.3], "when": [0.5, 3.0, 20.0], "after": [0.4, 0.0, 1.0]}
    steps = {"k": sy.Steps(["when"], ["after"])}
    run = sy.simulate(DECAY, 10, parameters=steps, draws=draws, backend=backend, **TIGHT)
    np.testing.assert_allclose(run["A"][:, 0], 100 * np.exp([-3.85, -0.6, -3]), rtol=1e-8)


def test_ramps_and_series_carry_their_ties_along():
    model = DECAY.replace(parameters={"half": sy.Parameter(0.1), "k": lambda p: 2 * p.half})
    ramp = sy.Ramp([2, 6], [lambda p: 3 * p.half])
    run = sy.simulate(model, TIMES, parameters={"half": ramp}, outputs=["A", "k"], **TIGHT)
    np.testing.assert_allclose(run["k"], [0.2, 0.2, 0.4, 0.6])
    assert run["A"][-1] == pytest.approx(100 * np.exp(-(0.4 + 1.6 + 2.4)), rel=1e-8)
    series = sy.Interpolated([0, 1.5, 3, 8], [0.1, 0.5, 0.2, 0])
    run = sy.simulate(DECAY, TIMES, parameters={"k": series}, outputs="k")
    np.testing.assert_allclose(run["k"], np.interp(TIMES, [0, 1.5, 3, 8], [0.1, 0.5, 0.2, 0]))


def test_one_element_of_an_array_can_be_scheduled():
    shielding = {"susceptibility[65+]": sy.Steps([2], [0])}
    run = sy.simulate(AGE_SEIR, TIMES, parameters=shielding, outputs=["S", "susceptibility"])
    assert run["susceptibility"][-1].values.tolist() == [0.8, 1, 0]
    assert run["S"][-1, 2] == pytest.approx(run["S"][1, 2].item(), rel=1e-12)
    assert run["S"][-1, 1] < run["S"][1, 1] - 1


def test_gradients_reach_a_jumps_time_and_level():
    def left(values):
        parameters = {"k": sy.Steps(["when"], ["after"]), **values}
        return sy.pure.simulate(DECAY, 4.0, parameters=parameters, **TIGHT)["A"][0]

    value, slope = jax.value_and_grad(left)({"when": 1.5, "after": 0.2})
    assert value == pytest.approx(100 * np.exp(-0.75 - 0.5))
    assert slope["when"] == pytest.approx(-0.3 * float(value), rel=1e-7)
    assert slope["after"] == pytest.approx(-2.5 * float(value), rel=1e-7)


def test_a_value_replaces_a_schedule_unless_the_schedule_builds_on_it():
    def k(schedule):
        model = DECAY.replace(parameters={"k": schedule})
        return sy.simulate(model, TIMES, parameters={"k": 0.3}, outputs="k")["k"].values.tolist()

    assert k(sy.Steps([3], [1, 2])) == [0.3] * 4
    assert k(sy.Steps([3], [2])) == [0.3, 0.3, 2, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"parameters": {"k": sy.Steps([2, 1], [1, 2])}}, "must increase"),
        (lambda: {"parameters": {"k": sy.Steps([1], [1, 2, 3])}}, "a level for each time"),
        (lambda: {"parameters": {"k": sy.Ramp([1], [1])}}, "two times"),
        (lambda: {"parameters": {"k": sy.Steps([1], [np.nan])}}, "NaN"),
        (lambda: {"parameters": {"k": sy.Steps([1], [-1])}}, "outside the bounds"),
        (lambda: {"parameters": {"k": sy.Steps([1], ["later"])}}, "give it a value too"),
        (lambda: {"parameters": {"initial_A": sy.Steps([1], [2])}}, "cannot be given a schedule"),
        (lambda: {"parameters": {"k": sy.Steps([1], [1, 2])}, "draws": {"k": [1]}}, "never uses"),
        (lambda: {"parameters": {"k": sy.Steps(["a", 2], [1, 2]), "a": 3}}, "out of order"),
    ],
)
def test_bad_schedules(arguments, message):
    with pytest.raises(sy.InputError, match=message):
        sy.simulate(DECAY, 5, **arguments())
