"""Runs, fits and plans that set out from the endemic state, or from a history."""

import jax
import numpy as np
import pytest

import syndemic as sy
from syndemic import calibration, control, sensitivity


def flows(t, x, p):
    return {
        "infection": sy.Flow(
            "S", "I", per_capita=p.beta * p.risk * x.I / x.total(by="age"), infects="flu"
        ),
        "recovery": sy.Flow("I", "S", per_capita=p.gamma + p.treatment),
    }


RISK, TIMES = np.array([1.0, 2.0]), np.array([0.0, 0.5, 1, 2, 4])
SIS = sy.Model(
    flows,
    axes={"age": ["young", "old"]},
    initial={"S": lambda p: p.people - p.initial_I, "I": [1, 1]},
    parameters={"beta": 2.0, "gamma": 1.0, "people": 1000.0, "risk": RISK, "treatment": 0.0},
    infected={"flu": ["I"]},
)
ENDEMIC = SIS.replace(start_from="endemic", parameters={"treatment": sy.Steps([0], [0.5])})


def logistic(first, beta, gamma, people, t):
    growth = beta * RISK - gamma
    level = people * growth / (beta * RISK)
    return level / (1 + (level / first - 1) * np.exp(-growth * np.asarray(t)[..., None]))


def exact(beta=2.0, gamma=1.0, people=1000.0):
    return logistic(people * (1 - gamma / (beta * RISK)), beta, gamma + 0.5, people, TIMES)


def slopes(function, **point):
    ends = [[function(**point | {n: v * (1 + h)}) for h in (1e-6, -1e-6)] for n, v in point.items()]
    return np.array(
        [np.subtract(*pair) / (2e-6 * v) for pair, v in zip(ends, point.values(), strict=True)]
    )


def test_each_draw_starts_from_its_own_endemic_state_and_then_feels_the_change():
    run = sy.simulate(
        ENDEMIC, TIMES, draws={"beta": [2, 3.5, 0.2]}, outputs=["I", "peak_I", "Rt_flu"]
    )
    np.testing.assert_allclose(run["I"], [exact(2), exact(3.5), 0 * exact()], 1e-5, 1e-9)
    np.testing.assert_allclose(run["peak_I"][1], exact(3.5)[0], 1e-9)
    np.testing.assert_allclose(run["Rt_flu"][:2, 0], 1 / 1.5, 1e-6)


def test_derivatives_pass_through_the_endemic_state():
    point = {"beta": 2.0, "gamma": 1.0, "people": 1000.0}
    found = sensitivity.elasticities(ENDEMIC, list(point), outputs="I", times=TIMES)
    found = found["derivative"].transpose("parameter", "time", "output")
    np.testing.assert_allclose(found, slopes(exact, **point), 1e-5)


def test_a_fit_and_both_kinds_of_likelihood():
    observed = exact(2.6, 1.2)[:, 0]
    series = calibration.Series("I[age=young]", TIMES, observed, calibration.Normal(5.0))
    problem = calibration.Problem(ENDEMIC, series, {"beta": (2, 4), "gamma": (0.5, 1.4)})
    assert calibration.fit(problem, starts=4).parameters == pytest.approx(
        {"beta": 2.6, "gamma": 1.2}, rel=1e-4
    )
    point = {"beta": 3.0, "gamma": 1.0}
    expected = slopes(lambda **p: -np.sum((exact(**p)[:, 0] - observed) ** 2) / 50, **point)
    for backend in ("fused", "auto"):
        gradient = jax.grad(problem.log_likelihood)(point, backend=backend)
        np.testing.assert_allclose([gradient[name] for name in point], expected, 1e-5)


def test_a_draw_that_never_settles_is_counted():
    growing = sy.Model(
        lambda t, x, p: {
            "birth": sy.Flow(None, "N", 1 + p.r * x.N),
            "death": sy.Flow("N", None, x.N),
        },
        {"N": 1},
        {"r": 0.5},
        start_from="endemic",
    )
    with pytest.warns(sy.SyndemicWarning, match="1 no_stable_equilibrium"):
        run = sy.simulate(growing, [1], draws={"r": [0.5, 2]})
    np.testing.assert_allclose(run["N"][:, 0], [2, np.nan])


COST = {"total_I": 1, "treatment^2": 400}
PLANNING = {"horizon": 4, "controls": {"treatment": (0, 2)}, "cost": COST, "intervals": 8}


@pytest.mark.parametrize("interpolation", ["constant", "linear"])
def test_a_plan_from_a_later_time_is_that_of_a_model_restarted_there(interpolation):
    history = SIS.replace(parameters={"treatment": sy.Steps([1], [0.2])})
    ask = PLANNING | {"interpolation": interpolation, "discount": 0.1}
    plan = control.optimize(history, start=3, **ask)
    there = logistic(logistic(1, 2, 1, 1000, 1), 2, 1.2, 1000, 2)
    restarted = control.optimize(SIS.replace(start=3, initial={"I": there}), **ask)
    assert plan.cost == pytest.approx(restarted.cost, rel=1e-7)
    np.testing.assert_allclose(
        plan.controls["treatment"], restarted.controls["treatment"], atol=1e-4
    )
    run = sy.simulate(history, [2, 7], parameters=plan, outputs=["I", "treatment"])
    assert run["treatment"][0] == 0.2
    np.testing.assert_allclose(run["I"][1], plan["I"][-1], 1e-4)


def test_each_draw_of_a_plan_has_its_own_history():
    betas = np.array([1.5, 2, 3, 4])
    plan = control.optimize(SIS, start=3, draws={"beta": betas}, holdout=0, **PLANNING)
    np.testing.assert_allclose(plan["I"][:, 0], [logistic(1, b, 1, 1000, 3) for b in betas], 1e-6)
    levels = {"treatment": plan.controls["treatment"].values}
    alone = control.total_cost(SIS, 4, levels, COST, start=3, parameters={"beta": 3})
    assert alone == pytest.approx(plan["draw_cost"][2].item(), rel=1e-6)


def test_a_plan_from_the_endemic_state_and_a_pulse_at_its_start():
    endemic = SIS.replace(
        start_from="endemic", pulses={"drive": sy.Pulse("I", "S", 0.5, at=[0, 30])}
    )
    for start in (None, 30):
        plan = control.optimize(endemic, start=start, outputs=["I", "cumulative_drive"], **PLANNING)
        for name in ("I", "cumulative_drive"):
            np.testing.assert_allclose(plan[name][0], exact()[0] / 2, 1e-6)
    with pytest.raises(sy.InputError, match="before the model's at 0"):
        control.optimize(SIS, start=-1, **PLANNING)
