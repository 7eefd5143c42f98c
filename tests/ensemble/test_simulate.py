import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import syndemic as sy
from support import AGE_SEIR, AGES, BLOW_UP, CONTACTS, DECAY, PEOPLE, SIR

TIGHT = {"rtol": 1e-10, "atol": 1e-10}
backends = pytest.mark.parametrize("backend", ["diffrax", "auto"])


@backends
def test_final_size_of_every_draw(backend):
    beta = np.linspace(0.6, 3, 2100)
    run = sy.simulate(SIR, [0, 2000], draws=pd.DataFrame({"beta": beta}), backend=backend, **TIGHT)
    assert run["S"].dims == ("draw", "time")
    assert not run["status"].any()
    np.testing.assert_array_equal(run["beta"], beta)
    left = run["S"].values[:, 1]
    np.testing.assert_allclose(np.log(762 / left), beta / 0.45 * (1 - left / 763), rtol=1e-7)
    one_core = sy.simulate(
        SIR, [0, 2000], draws={"beta": beta}, backend=backend, threads=1, **TIGHT
    )
    np.testing.assert_array_equal(one_core["S"], run["S"])


def test_a_single_run_has_no_draw_axis_and_no_draws_is_empty():
    assert sy.simulate(SIR, [0, 2000])["I"].dims == ("time",)
    assert sy.simulate(SIR, [0, 2000], draws={"beta": []})["I"].shape == (0, 2)
    assert sy.simulate(SIR, 0)["S"].values.tolist() == [762]


@backends
def test_incidence_is_the_flow_over_each_period(backend):
    times = np.array([1.0, 1.5, 4.0])
    model = DECAY.replace(start=-1)
    run = sy.simulate(
        model, times, outputs=["incidence_loss", "cumulative_loss"], backend=backend, **TIGHT
    )
    lost = 100 * (1 - np.exp(-0.5 * (times + 1)))
    np.testing.assert_allclose(run["cumulative_loss"], lost, rtol=1e-8)
    np.testing.assert_allclose(run["incidence_loss"], np.diff(lost, prepend=0), rtol=1e-8)


def test_groups_and_pathogens_count_their_flows():
    model = sy.models.get("silva2015").replace(parameters={"mu": 0, "Lambda": 0})
    names = ["N", "hiv_prevalence", "cumulative_disease_deaths", "cumulative_HIV"]
    run = sy.simulate(model, 20, parameters={"d_T": 0}, outputs=names).isel(time=0)
    assert run["cumulative_disease_deaths"] == pytest.approx(30_000 - run["N"].item())
    living = (run["N"] * run["hiv_prevalence"]).item()
    assert run["cumulative_HIV"] == pytest.approx(living - 2500 + 30_000 - run["N"].item())


@backends
def test_age_structure_matches_scipy(backend):
    def rhs(t, y):
        S, E, I, _ = y.reshape(4, 3)
        new = 0.05 * np.array([0.8, 1, 2]) * (CONTACTS @ (I / PEOPLE)) * S
        return np.concatenate([-new, new - 0.5 * E, 0.5 * E - 0.25 * I, 0.25 * I])

    start = np.concatenate([PEOPLE - 5, [0] * 3, [5] * 3, [0] * 3])
    exact = solve_ivp(rhs, (0, 60), start, "DOP853", [30, 60], **TIGHT).y.T.reshape(2, 4, 3)
    names = ["I", "I[65+]", "total_I", "cumulative_flu"]
    draws = {"susceptibility": [[0.8, 1, 2], [1, 1, 1]], "seed": [5, 1]}
    run = sy.simulate(AGE_SEIR, [30, 60], draws=draws, outputs=names, backend=backend, **TIGHT)
    assert run["I"].dims == ("draw", "time", "age")
    assert run["age"].values.tolist() == AGES
    run = run.isel(draw=0)
    np.testing.assert_allclose(run["I"], exact[:, 2], rtol=1e-7)
    np.testing.assert_allclose(run["I[65+]"], exact[:, 2, 2], rtol=1e-7)
    np.testing.assert_allclose(run["total_I"], exact[:, 2].sum(axis=1), rtol=1e-7)
    np.testing.assert_allclose(run["cumulative_flu"], PEOPLE - 5 - exact[:, 0], rtol=1e-7)


def test_flows_between_parts_of_arrays():
    def flows(t, x, p):
        return {
            "birth": sy.Flow(None, "S[young]", 10.0),
            "ageing": sy.Flow("S[:-1]", "S[1:]", 0.5 * x.S[:-1]),
            "death": sy.Flow("S", "D", jnp.array([0, 0.5, 0.25]) * x.S),
        }

    model = sy.Model(flows, {"S": np.zeros(3), "D": 0}, axes={"age": ["young", "adult", "old"]})
    run = sy.simulate(model, 200, outputs=["S", "D", "S[1:]", "cumulative_ageing"], **TIGHT)
    assert run["S[1:]"].sel({"age[1:]": "old"}) == run["S"].sel(age="old")
    np.testing.assert_allclose(run["S"][0], [20, 10, 20])
    assert run["D"].item() == pytest.approx(1950)


def test_a_wrapped_right_hand_side():
    def infections(t, y, p):
        return jnp.array([0, p.beta * y[0] * y[1] / y.sum(), 0])

    def rhs(t, y, p):
        new = infections(t, y, p)[1]
        return [-new, new - p.gamma * y[1], p.gamma * y[1]]

    model = sy.Model.from_rhs(
        rhs, SIR.initial, SIR.defaults, infected={"flu": ["I"]}, new_infections={"flu": infections}
    )
    run = sy.simulate(model, 2000, outputs=["S", "cumulative_flu", "R0"], **TIGHT)
    left = brentq(lambda S: np.log(762 / S) - 1.7 / 0.45 * (1 - S / 763), 1, 700)
    assert run["S"].item() == pytest.approx(left, rel=1e-7)
    assert run["cumulative_flu"].item() == pytest.approx(762 - left, rel=1e-7)
    assert run["R0"].item() == pytest.approx(1.7 / 0.45, rel=1e-12)


def test_a_model_in_proportions_is_as_accurate_as_one_in_people():
    def peak_curve(size):
        start = {"initial_S": size, "initial_I": 1e-8 * size}
        return sy.simulate(SIR, [0, 15], parameters=start)["prevalence"][1].item()

    assert peak_curve(1) == pytest.approx(peak_curve(1e8), rel=1e-4)


@backends
def test_a_failing_draw_spoils_no_other(backend):
    with pytest.warns(sy.SyndemicWarning, match="2 of 4 draws failed") as caught:
        run = sy.simulate(BLOW_UP, [1, 2], draws={"k": [0.1, 0.7, -1, 0.2]}, backend=backend)
    assert len(caught) == 1
    assert "negative_flow" in str(caught[0].message)
    assert [sy.Status(code).name for code in run["status"].values[[0, 2, 3]]] == [
        "OK",
        "NEGATIVE_FLOW",
        "OK",
    ]
    assert run["y"][1:3].isnull().all()
    np.testing.assert_allclose(run["y"][[0, 3], 1], [1 / 0.8, 1 / 0.6], rtol=1e-5)


@backends
def test_a_stiff_draw_is_solved_implicitly(backend):
    def flows(t, x, p):
        return {
            "there": sy.Flow("A", "B", p.k * x.A),
            "back": sy.Flow("B", "A", p.k * x.B),
            "loss": sy.Flow("B", None, 0.1 * x.B),
        }

    run = sy.simulate(DECAY.replace(flows=flows), 10, draws={"k": [1, 1e9, 1e6]}, backend=backend)
    assert not run["status"].any()
    assert run.attrs["retried"] == 2
    np.testing.assert_allclose(run["A"][1:, 0], 50 * np.exp(-0.5), rtol=1e-5)


@backends
def test_later_faults_are_named(backend):
    def flows(t, x, p):
        return {"in": sy.Flow(None, "A", p.a - t), "out": sy.Flow("A", None, jnp.sqrt(p.b))}

    model = sy.Model(
        flows,
        {"A": 1},
        {"a": 9, "b": 0, "c": 1},
        outputs={"ratio": lambda t, x, p: p.b / (p.c - t)},
    )
    draws = {"a": [9, 3, 9, 9, 9], "b": [0, 0, 400, -1, 0], "c": [1, 1, 1, 1, 2]}
    with pytest.warns(sy.SyndemicWarning, match="4 of 5"):
        run = sy.simulate(model, [2, 4], draws=draws, backend=backend)
    names = [sy.Status(code).name for code in run["status"].values]
    assert names == ["OK", "NEGATIVE_FLOW", "NEGATIVE_STATE", "NOT_FINITE", "UNDEFINED_OUTPUT"]
    np.testing.assert_allclose(run["A"][4], [17, 29])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"bta": 1}}, "Did you mean 'beta'"),
        ({"draws": {"gama": [1]}}, "Did you mean 'gamma'"),
        ({"outputs": ["prevalance"]}, "Did you mean 'prevalence'"),
        ({"outputs": ["incidence_infections"]}, "Did you mean 'incidence_infection'"),
        ({"parameters": {"beta": np.nan}}, "NaN"),
        ({"draws": {"beta": [1, np.nan]}}, "Draw 1 of 'beta' is NaN"),
        ({"draws": {"beta": [1, np.inf]}}, "Draw 1 of 'beta' is inf"),
        ({"draws": {"beta": [1, 2], "gamma": [1]}}, "equally long"),
        ({"draws": {"beta": ["a"]}}, "only numbers"),
        ({"draws": {"initial_S": [1, -2]}}, "outside the bounds"),
        ({"draws": np.ones((3, 2))}, "mapping or data frame"),
        ({"times": [1, 3, 2]}, "2 follows 3"),
        ({"times": [-1, 3]}, "before the model's start"),
        ({"times": []}, "at least one time"),
        ({"times": None}, "Give times="),
        ({"parameters": {"gamma": -1}}, "flow 'recovery' is negative"),
        ({"draws": {"gamma": [-1, -2]}}, "flow 'recovery' is negative"),
        ({"parameters": {"initial_S": lambda p: 1 - p.beta}}, "initial value of 'S' is -0.7"),
        ({"rtol": 0}, "rtol must be above 0"),
        ({"backend": "gpu"}, "Unknown backend"),
        ({"thread": 2}, "Did you mean 'threads'"),
        ({"times": np.arange(1e6), "draws": {"beta": np.ones(10**6)}}, r"29,8\d\d.\d GiB"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sy.InputError, match=message):
        sy.simulate(SIR, **{"times": [0, 2000], **arguments})


def test_a_value_that_the_draws_replace_is_reported_and_not_recorded():
    with pytest.warns(sy.SyndemicWarning, match="sets 'beta', but so do the draws"):
        run = sy.simulate(SIR, [0, 2000], parameters={"beta": 0, "gamma": 1}, draws={"beta": [2]})
    assert run.attrs["parameters"] == '{"gamma": 1}'


def test_calendar_years_for_a_model_that_starts_at_zero_are_pointed_out():
    with pytest.warns(sy.SyndemicWarning, match="calendar years"):
        sy.simulate(DECAY.replace(time_unit="year"), [2020, 2021])


def test_the_pure_call_composes_with_jax():
    def left(k):
        run = sy.pure.simulate(
            DECAY, [1.0, 2.0], parameters={"k": k}, outputs="incidence_loss", **TIGHT
        )
        return run["incidence_loss"][1]

    k = jnp.array([0.2, 0.7])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(left)))(k)
    np.testing.assert_allclose(value, 100 * (np.exp(-k) - np.exp(-2 * k)), rtol=1e-8)
    np.testing.assert_allclose(slope, 100 * (2 * np.exp(-2 * k) - np.exp(-k)), rtol=1e-5)


def test_progress_is_shown_on_request_and_not_when_unwatched(capsys):
    sy.simulate(SIR, [0, 2000], draws={"beta": [1, 2]})
    assert not capsys.readouterr().err
    sy.simulate(SIR, [0, 2000], draws={"beta": [1, 2]}, progress=True)
    assert "2/2" in capsys.readouterr().err
