"""Seeds, inflows and troughs far below one person."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import syndemic as sy
from syndemic import calibration, control, sensitivity

backends = pytest.mark.parametrize("backend", ["fused", "diffrax"])


def in_fractions(t, x, p):
    return {
        "infection": sy.Flow("S", "I", 0.4 * x.S * x.I),
        "import": sy.Flow("S", "I", p.imports * x.S * (t >= 100)),
        "recovery": sy.Flow("I", None, 0.2 * x.I),
    }


FRACTIONS = sy.Model(in_fractions, {"S": 1, "I": 0.01}, {"imports": 0})


def prevalence(times, seed, imports):
    def rhs(t, y):
        new = (0.4 * y[1] + imports) * y[0]
        return [-new, new - 0.2 * y[1]]

    return solve_ivp(rhs, (0, times[-1]), [1, seed], t_eval=times, rtol=1e-11, atol=1e-30).y[1]


@backends
def test_atol_follows_each_draws_seed(backend):
    seeds, times = [1e-2, 1e-10, 1e-16], [60, 90]
    run = sy.simulate(FRACTIONS, times, draws={"initial_I": seeds}, backend=backend)
    np.testing.assert_allclose(run["I"], [prevalence(times, s, 0) for s in seeds], rtol=1e-4)


@backends
def test_atol_follows_an_inflow_that_begins_later(backend):
    rates, times = [1e-4, 1e-12], np.array([60, 90])
    ask = {"parameters": {"initial_I": 0}, "draws": {"imports": rates}, "backend": backend}
    run = sy.simulate(FRACTIONS, times + 100, **ask)
    np.testing.assert_allclose(run["I"], [prevalence(times, 0, r) for r in rates], rtol=1e-4)


def test_atol_follows_a_tied_and_traced_seed():
    model = FRACTIONS.replace(
        parameters={"size": sy.Parameter(-2.0), "initial_I": lambda p: 10**p.size}
    )
    late = jax.jit(lambda size: sy.pure.simulate(model, [90.0], parameters={"size": size})["I"][0])
    assert late(-11.0) == pytest.approx(prevalence([90], 1e-11, 0)[0], rel=1e-4)


def test_a_small_seed_can_be_fitted():
    times = np.arange(60.0, 140, 10)
    series = calibration.Series("I", times, prevalence(times, 1e-10, 0), calibration.LogNormal(0.1))
    problem = calibration.Problem(FRACTIONS, series, {"initial_I": sy.LogUniform(1e-12, 1)})
    assert calibration.fit(problem, starts=4).parameters["initial_I"] == pytest.approx(
        1e-10, rel=1e-4
    )


GAMMA, MU = 365 / 13, 0.02


def measles(people, imports=0.0, fast=None, **others):
    def flows(t, x, p):
        found = {
            "infection": sy.Flow("S", "I", p.R0 * GAMMA * x.S * x.I / people),
            "import": sy.Flow(None, "I", imports * ((t >= 4) & (t < 4.1)) if imports else 0.0),
            "recovery": sy.Flow("I", None, (GAMMA + MU) * x.I),
            "birth": sy.Flow(None, "S", MU * people),
            "death": sy.Flow("S", None, MU * x.S),
        }
        return found | ({"fast": sy.Flow("X", None, fast * (x.X - 1))} if fast else {})

    initial = {"S": people, "I": people / 6e7} | ({"X": 2} if fast else {})
    return sy.Model(flows, initial, {"R0": 17}, **others)


def by_logs(times, r0=17):
    """The share infected, from a solve of its logarithm, which has no trough."""

    def rhs(t, y):
        return [MU * (1 - y[0]) - r0 * GAMMA * y[0] * np.exp(y[1]), r0 * GAMMA * y[0] - GAMMA - MU]

    start = [1, -np.log(6e7)]
    return np.exp(
        solve_ivp(
            rhs, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-12, max_step=0.02
        ).y[1]
    )


YEARS = np.linspace(1, 8, 701)
SECOND_PEAK = YEARS[np.argmax(by_logs(YEARS))]


@backends
@pytest.mark.parametrize("infected", [None, {"measles": ["I"]}])
def test_an_infection_returns_on_time_and_it_says_how_low_it_was(backend, infected):
    low = 6e7 * by_logs(YEARS).min()
    with pytest.warns(sy.SyndemicWarning, match=f"falls to {low:.2g} people.*below one person"):
        run = sy.simulate(measles(6e7, infected=infected), [SECOND_PEAK], backend=backend)
    assert run["I"].item() == pytest.approx(6e7 * by_logs([SECOND_PEAK])[0], rel=1e-3)


def test_troughs_in_fractions_are_followed_for_each_draw_without_a_word():
    values = [17, 8, 40]
    run = sy.simulate(measles(1), 2 * YEARS, draws={"R0": values})
    for found, r0 in zip(run["I"], values, strict=True):
        exact = by_logs(2 * YEARS, r0)
        np.testing.assert_allclose(found, exact, atol=3e-3 * exact.max())


def test_a_stiff_draw_returns_too():
    run = sy.simulate(measles(1, fast=1e6, signed=True, infected={"measles": ["I"]}), [SECOND_PEAK])
    assert run.attrs["retried"] == 1
    assert run["I"].item() == pytest.approx(by_logs([SECOND_PEAK])[0], rel=1e-2)


def test_derivatives_pass_through_a_trough():
    time, model = SECOND_PEAK - 0.2, measles(1)
    exact = (by_logs([time], 17.001) - by_logs([time], 16.999))[0] / 0.002
    slope = jax.grad(lambda r0: sy.pure.simulate(model, [time], parameters={"R0": r0})["I"][0])
    assert slope(17.0) == pytest.approx(exact, rel=1e-2)
    local = sensitivity.elasticities(model, "R0", outputs="I", times=[time])
    assert local["derivative"].item() == pytest.approx(exact, rel=1e-3)


def test_summaries_and_stores_say_it_too(tmp_path):
    ask = {"draws": {"R0": [16, 17]}, "outputs": "I"}
    for call in sy.summarize, sy.simulate:
        for _ in ("made", "reopened"):
            with pytest.warns(sy.SyndemicWarning, match="below one person.*R0 = 16"):
                call(measles(6e7), [8], store=tmp_path / call.__name__, **ask)


def test_no_word_on_an_infection_that_dies_out_or_is_imported_again():
    assert sy.simulate(measles(6e7), [3])["I"].item() < 1e-3
    assert sy.simulate(measles(6e7, imports=100), YEARS[:400])["I"][300:].max() > 1e4


def test_a_trough_too_deep_for_any_tolerance_is_a_failure():
    def flows(t, x, p):
        growth = 30 * x.I * jnp.where(t < 15, 0.0, 2.0)
        return {"growth": sy.Flow(None, "I", growth), "loss": sy.Flow("I", None, 30 * x.I)}

    with pytest.warns(sy.SyndemicWarning, match="trough_lost"):
        run = sy.simulate(sy.Model(flows, {"I": 1}), [30])
    assert np.isnan(run["I"].item())


@backends
def test_a_sharp_trough_at_a_switch_is_followed_however_the_steps_fall(backend):
    def flows(t, x, p):
        growth = jnp.where(t < p.lifted, 0.0, 2.0)
        return {"new": sy.Flow(None, "I", growth * x.I), "end": sy.Flow("I", None, x.I)}

    model = sy.Model(flows, initial={"I": 10}, parameters={"lifted": 10.0}, time_unit="day")
    lifted = np.linspace(8, 16, 64)
    run = sy.simulate(model, [32], draws={"lifted": lifted}, backend=backend)
    np.testing.assert_allclose(run["I"][:, 0], 10 * np.exp(32 - 2 * lifted), rtol=1e-4)


def test_the_cost_of_a_plan_passes_through_a_trough():
    def flows(t, x, p):
        growth = jnp.where(t < 30, 0.0, 2.0)
        return {"new": sy.Flow(None, "I", growth * x.I), "end": sy.Flow("I", None, (1 + p.u) * x.I)}

    model = sy.Model(flows, initial={"I": 10}, parameters={"u": 0.0}, time_unit="day")
    cost = control.total_cost(model, 62, {"u": [0.01, 0.01]}, terminal_cost="I")
    assert cost == pytest.approx(10 * np.exp(2 - 0.62), rel=1e-5)
