"""Totals, peaks and Rt, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import syndemic as sy
from support import AGE_SEIR, CONTACTS, DECAY, PEOPLE, SIR
from syndemic import sensitivity

BACKENDS = ["fused", "diffrax"]


def sir_peak(beta, gamma=0.45):
    threshold = 763 * gamma / beta
    return 763 - threshold * (1 + np.log(762 / threshold))


def sir_peak_time(beta, gamma=0.45):
    def rhs(t, y):
        return [-beta * y[0] * y[1] / 763, (beta * y[0] / 763 - gamma) * y[1]]

    found = solve_ivp(
        rhs, (0, 60), [762, 1], "DOP853", events=lambda t, y: rhs(t, y)[1], rtol=1e-12, atol=1e-12
    )
    return found.t_events[0][0]


@pytest.mark.parametrize("backend", BACKENDS)
def test_sir_has_its_textbook_peak_and_rt(backend):
    betas, outputs = (
        np.array([0.8, 1.7, 6]),
        ["S", "Rt_flu", "peak_I", "peak_time_I", "peak_time_S"],
    )
    run = sy.simulate(SIR, [0, 1, 400], draws={"beta": betas}, outputs=outputs, backend=backend)
    assert run["peak_I"].dims == ("draw",)
    np.testing.assert_allclose(run["peak_I"], sir_peak(betas), 1e-5)
    np.testing.assert_allclose(run["peak_time_I"], [*map(sir_peak_time, betas)], 2e-5)
    np.testing.assert_allclose(run["peak_time_S"], 0, atol=1e-9)
    np.testing.assert_allclose(run["Rt_flu"], run["S"] / 763 * run["beta"] / 0.45, 1e-5, 1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
def test_their_derivatives(backend):
    outputs = ["peak_I", "peak_time_I", "Rt_flu", "S"]
    found = sensitivity.elasticities(SIR, "beta", outputs=outputs, times=[6, 30], backend=backend)
    found = found.sel(parameter="beta")
    slopes = [(f(1.7 + 1e-5) - f(1.7 - 1e-5)) / 2e-5 for f in (sir_peak, sir_peak_time)]
    np.testing.assert_allclose(found["derivative"].sel(output=outputs[:2], time=30), slopes, 1e-4)
    elasticity = found["elasticity"]
    np.testing.assert_allclose(
        elasticity.sel(output="Rt_flu"), 1 + elasticity.sel(output="S"), 1e-6
    )


def test_a_peak_in_reverse_mode():
    def peaks(beta):
        run = sy.pure.simulate(SIR, [30.0], parameters={"beta": beta}, outputs="peak_I", rtol=1e-8)
        return run["peak_I"]

    exact = (sir_peak(1.7 + 1e-5) - sir_peak(1.7 - 1e-5)) / 2e-5
    assert jax.grad(peaks)(1.7) == pytest.approx(exact, rel=1e-5)


GROWTH = sy.Model(
    lambda t, x, p: {"up": sy.Flow(None, "A", p.r * x.A), "down": sy.Flow("A", None, 0.2 * x.A)},
    {"A": 1},
    {"r": sy.Steps(["day"], [0.7, 0]), "day": 3.0, "cull": 0.0, "when": 8.0},
    pulses={"culling": sy.Pulse("A", None, share="cull", at="when")},
    outputs={"bell": lambda t, x, p: jnp.exp(-(((t - 6.3) / 0.01) ** 2))},
)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_peak_at_a_switch_or_a_pulse_moves_with_it(backend):
    ask = {"outputs": ["peak_A", "peak_time_A"], "times": [10], "backend": backend}
    for parameters, moved in (({}, 0), ({"day": 9, "cull": 0.9}, 1)):
        found = sensitivity.elasticities(GROWTH, ["day", "when"], parameters=parameters, **ask)
        time, expected = (3, 8)[moved], np.zeros((2, 2))
        expected[:, moved] = 0.5 * np.exp(0.5 * time), 1
        np.testing.assert_allclose(found["value"].squeeze(), [np.exp(0.5 * time), time], 1e-7)
        np.testing.assert_allclose(found["derivative"].squeeze(), expected, 1e-6, 1e-6)


def test_a_brief_output_is_neither_missed_by_its_peak_nor_by_its_total():
    outputs = ["peak_bell", "peak_time_bell", "cumulative_bell", "peak_incidence_up", "peak_time_r"]
    run = sy.simulate(GROWTH, [100], outputs=outputs).squeeze()
    expected = [1, 6.3, 0.01 * np.sqrt(np.pi), 0.7 * np.exp(1.5), 0]
    np.testing.assert_allclose([run[name] for name in outputs], expected, 1e-3, 1e-9)


def test_each_age_group_has_its_own_peak_and_rt_follows_the_susceptible():
    times = np.linspace(0, 150, 3001)
    outputs = ["S", "I", "peak_I", "peak_time_I", "peak_total_I", "peak_time_prevalence"]
    run = sy.simulate(AGE_SEIR, times, outputs=[*outputs, "Rt_flu"], rtol=1e-8)
    np.testing.assert_allclose(run["peak_I"], run["I"].max("time"), 1e-5)
    np.testing.assert_allclose(run["peak_time_I"], run["I"].idxmax("time"), atol=0.026)
    total = run["I"].sum("age")
    assert run["peak_total_I"].item() == pytest.approx(total.max().item(), rel=1e-5)
    assert run["peak_time_prevalence"].item() == pytest.approx(total.idxmax().item(), abs=0.026)
    rows = 0.2 * np.array([0.8, 1.0, 1.3]) * run["S"].values
    radii = np.abs(np.linalg.eigvals(rows[:, :, None] * CONTACTS / PEOPLE)).max(axis=1)
    np.testing.assert_allclose(run["Rt_flu"], radii, 1e-6)
    with pytest.raises(sy.InputError, match="'peak_total_I'"):
        sy.simulate(AGE_SEIR, times, outputs="total_peak_I")


def test_rt_is_r0_before_an_epidemic_and_one_once_it_is_endemic():
    model = sy.models.get("silva2015").scenario("beta1_6")
    outputs = ["Rt_TB", "Rt_HIV"]
    late = sy.simulate(model, [5000], outputs=outputs, parameters={"beta2": 0.1}).squeeze()
    np.testing.assert_allclose([late[name] for name in outputs], 1, 1e-4)
    empty = {f"initial_{name}": 0 for name in model.compartments[1:]}
    early = sy.simulate(model, [0], outputs=[*outputs, "R0_TB", "R0_HIV"], parameters=empty)
    for name in model.infected:
        assert early[f"Rt_{name}"].item() == pytest.approx(early[f"R0_{name}"].item(), rel=1e-6)


def test_rt_leaves_imports_out_and_feels_saturation():
    def flows(t, x, p):
        force = 2 * x.I / (1 + 0.01 * x.I) / x.total() + 0.05
        return {
            "infection": sy.Flow("S", "I", per_capita=force, infects="flu"),
            "recovery": sy.Flow("I", "S", per_capita=0.5),
        }

    model = sy.Model(flows, {"S": 1000, "I": 0}, infected={"flu": "I"})
    run = sy.simulate(model, [0, 1, 5], outputs=["S", "I", "Rt_flu"])
    np.testing.assert_allclose(run["Rt_flu"], 4 * run["S"] / 1000 / (1 + 0.01 * run["I"]), 1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_totals_count_from_a_time_at_a_discount(backend):
    outputs = ["cumulative_A", "incidence_A", "cumulative_loss", "incidence_loss"]
    ask = {"count_from": 2, "discount": {"A": 0.1}, "backend": backend, "rtol": 1e-9}
    run = sy.simulate(DECAY, [1, 3, 5], outputs=outputs, **ask)
    since, there = np.array([0, 1, 3]), 100 * np.exp(-1)
    lost = there * (1 - np.exp(-0.5 * since))
    np.testing.assert_allclose(run["cumulative_A"], there * (1 - np.exp(-0.6 * since)) / 0.6, 1e-7)
    np.testing.assert_allclose(run["cumulative_loss"], lost, 1e-7)
    np.testing.assert_allclose(run["incidence_loss"], np.diff(lost, prepend=0), 1e-7)
    np.testing.assert_allclose(run["incidence_A"], 2 * run["incidence_loss"], 1e-7)
    assert run.attrs["count_from"] == 2


def test_sensitivity_and_summaries_count_in_the_same_way():
    ask = {"outputs": "cumulative_loss", "count_from": 2}
    found = sensitivity.elasticities(DECAY, "k", times=[300], **ask)
    assert found["elasticity"].item() == pytest.approx(-1, rel=1e-5)
    draws = {"k": np.linspace(0.4, 0.6, 101)}
    summary = sy.summarize(DECAY, [300], draws=draws, **ask)
    assert summary["cumulative_loss_mean"].item() == pytest.approx(
        np.mean(100 * np.exp(-2 * draws["k"])), rel=1e-5
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        ({"count_from": 9}, "must lie between"),
        ({"count_from": -1}, "must lie between"),
        ({"discount": 3}, "such as 0.03"),
        ({"discount": {"los": 0.1}}, "Did you mean 'loss'"),
        ({"outputs": "peak_A", "times": None}, "Give times="),
        ({"outputs": "Rt_flu"}, "needs the model's infected sets"),
    ],
)
def test_mistakes(ask, message):
    with pytest.raises(sy.InputError, match=message):
        sy.simulate(DECAY, **{"times": [5], "outputs": "cumulative_loss"} | ask)
