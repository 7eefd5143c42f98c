"""Pulses against closed forms and SciPy, in every analysis that runs over time."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import syndemic as sy
from syndemic import calibration, control, sensitivity

BACKENDS = ["fused", "diffrax"]
AGES = ["young", "old"]
CONTACTS = np.array([[3.0, 1.0], [0.5, 2.0]])
VALUES = {"coverage": 0.4, "day": 6.5, "seeds": 20.0, "gap": 4.0}
TIMES = np.array([0, 2, 3, 7, 8, 13, 20.0])
OUTPUTS = ["S", "I", "V", "total_cumulative_flu", "incidence_campaign"]


def flows(t, x, p):
    force = p.beta * (p.contacts @ (x.I / x.total(by="age")))
    return {
        "infection": sy.Flow("S", "I", per_capita=force, infects="flu"),
        "recovery": sy.Flow(["I", "V"], "S", per_capita=0.3),
    }


MODEL = sy.Model(
    flows,
    axes={"age": AGES},
    initial={"S": [600, 400], "I": [0, 0], "V": [0, 0]},
    parameters=VALUES | {"beta": sy.Steps([10], [0.3, 0.2]), "contacts": CONTACTS},
    infected={"flu": ["I"]},
    pulses={
        "seeding": sy.Pulse("S[age=old]", "I[age=old]", people="seeds", at=2, infects="flu"),
        "campaign": sy.Pulse("S", "V", share="coverage", at=[0, "day", 20]),
        "birthdays": sy.Pulse("*[age=young]", "*[age=old]", 0.1, at=1.25, every="gap", until=15),
    },
)


def by_scipy(coverage, day, seeds, gap):
    """S, I and V by age, then infections, then the vaccinated by age."""

    def rhs(t, y, beta):
        S, I, V = y[:6].reshape(3, 2)
        new = beta * CONTACTS @ (I / (S + I + V)) * S
        return np.r_[0.3 * (I + V) - new, new - 0.3 * I, -0.3 * V, new.sum(), 0, 0]

    birthdays = np.arange(1.25, 15, gap)
    y, rows = np.r_[600.0, 400, np.zeros(7)], []
    for since, t in itertools.pairwise([0, *sorted({*TIMES, day, 10, *birthdays})]):
        beta = 0.3 if t <= 10 else 0.2
        y = (
            solve_ivp(rhs, (since, t), y, "DOP853", args=(beta,), rtol=1e-12, atol=1e-12)
            .y[:, -1]
            .copy()
        )
        if t == 2:
            y[[1, 3, 6]] += np.array([-1, 1, 1]) * min(seeds, y[1])
        if t in (0, day, 20):
            y += coverage * np.r_[-y[:2], 0, 0, y[:2], 0, y[:2]]
        if t in birthdays:
            y[:6] += 0.1 * np.outer(y[:6:2], [-1, 1]).ravel()
        rows += [y] * (t in TIMES)
    rows = np.array(rows)
    return np.c_[rows[:, :7], np.diff(rows[:, 7:], axis=0, prepend=0)]


def slopes_by_scipy():
    ends = [[by_scipy(**VALUES | {n: v + h}) for h in (1e-5, -1e-5)] for n, v in VALUES.items()]
    return np.array([(above - below) / 2e-5 for above, below in ends])


def flat(run):
    return np.column_stack([run[name] for name in OUTPUTS])


@pytest.mark.parametrize("backend", BACKENDS)
def test_draws_of_sizes_and_times_match_scipy(backend):
    draws = {
        "coverage": [0.4, 1, 0.1],
        "day": [6.5, 7, 2],
        "seeds": [20, 1e-4, 1e4],
        "gap": [4, 0.75, 30],
    }
    run = sy.simulate(
        MODEL, TIMES, draws=draws, outputs=OUTPUTS, backend=backend, rtol=1e-9, atol=1e-12
    )
    for at, draw in enumerate(zip(*draws.values(), strict=True)):
        np.testing.assert_allclose(flat(run.isel(draw=at)), by_scipy(*draw), 1e-6, 1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
def test_derivatives_by_size_and_time_match_differences(backend):
    found = sensitivity.elasticities(
        MODEL, list(VALUES), outputs=OUTPUTS, times=TIMES, backend=backend
    )
    slopes = found["derivative"].transpose("parameter", "time", "output")
    np.testing.assert_allclose(slopes, slopes_by_scipy(), 1e-4, 1e-4)


def test_a_likelihood_in_reverse_and_a_fit():
    observed = by_scipy(**VALUES)[1:, 3]
    series = calibration.Series("I[age=old]", TIMES[1:], observed, calibration.Normal(2.0))
    ranges = {"coverage": (0.1, 0.9), "day": (3.5, 6.9), "seeds": (5, 50), "gap": (3.9, 4.2)}
    problem, point = calibration.Problem(MODEL, series, ranges), VALUES | {"coverage": 0.5}

    def by_hand(**values):
        return -np.sum((by_scipy(**values)[1:, 3] - observed) ** 2) / 8

    gradient = jax.grad(lambda p: problem.log_likelihood(p, backend="fused"))(point)
    for name, value in point.items():
        above, below = (by_hand(**point | {name: value + h}) for h in (1e-5, -1e-5))
        assert gradient[name] == pytest.approx((above - below) / 2e-5, rel=1e-4)
    del ranges["gap"]
    fit = calibration.fit(calibration.Problem(MODEL, series, ranges), starts=8)
    assert fit.parameters == pytest.approx({name: VALUES[name] for name in ranges}, rel=1e-3)


DOSES = sy.Model(
    lambda t, x, p: {"loss": sy.Flow("A", None, per_capita=p.k)},
    {"A": 0},
    {"k": 1.0, "dose": 1e-9},
    pulses={"dose": sy.Pulse(None, "A", people="dose", every=0.1)},
    outputs={"cost": lambda t, x, p, flows: 5 * flows.dose + 2 * x.A},
)


@pytest.mark.parametrize("backend", BACKENDS)
def test_tiny_repeated_doses_count_once_in_each_period(backend):
    times, k = np.arange(1, 31) / 10, np.array([[1.0], [3e5]])
    outputs = ["A", "incidence_dose", "cumulative_cost"]
    run = sy.simulate(DOSES, times, draws={"k": k[:, 0]}, outputs=outputs, backend=backend) / 1e-9
    left = np.expm1(-k * times) / np.expm1(-k / 10)
    np.testing.assert_allclose(run["incidence_dose"], 1, 1e-9)
    np.testing.assert_allclose(run["A"], left, 2e-5)
    np.testing.assert_allclose(
        run["cumulative_cost"], 50 * times + 2 * (10 * times - left) / k, 2e-5
    )


def test_a_pulse_at_count_from_counts_and_is_discounted():
    run = sy.simulate(DOSES, [0.5, 0.7], outputs="cumulative_dose", count_from=0.6, discount=0.5)
    np.testing.assert_allclose(run["cumulative_dose"], [0, 1e-9 * (1 + np.exp(-0.05))], 1e-9)


def test_yearly_ageing_moves_each_cohort_once():
    cohorts = sy.Model(
        lambda t, x, p: {"birth": sy.Flow(None, "N[age=0]", 0.0)},
        {"N": [8, 4, 2, 1]},
        axes={"age": range(4)},
        pulses={"ageing": sy.Pulse.ageing([1, 1, 2])},
    )
    found = sy.simulate(cohorts, [0.99, 1, 2])["N"]
    np.testing.assert_allclose(found, [[8, 4, 2, 1], [0, 8, 5, 2], [0, 0, 10.5, 4.5]])


def test_people_are_taken_in_proportion_from_several_sources():
    quiet = MODEL.replace(
        parameters={"beta": 0},
        initial={"V": [900, 100]},
        pulses={"testing": sy.Pulse(["S", "V"], None, people={"young": 150, "old": 5000}, at=0)},
    )
    run = sy.simulate(quiet, [0], parameters={"coverage": 0}).isel(time=0)
    np.testing.assert_allclose([run["S"], run["V"]], [[540, 0], [810, 0]], atol=1e-9)


CULL = sy.Model(
    lambda t, x, p: {"loss": sy.Flow("A", None, per_capita=0.5)},
    {"A": 100},
    {"u": 0.0},
    pulses={"cull": sy.Pulse("A", None, share="u", at=1)},
)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_plan_chooses_a_pulse_and_pays_for_it(backend):
    # Culling the share u costs 0.4 for each, and 20 u^2 over its interval.
    there, ahead = 100 * np.exp(-0.5), 2 * (1 - np.exp(-1))
    best = there * (ahead - 0.4) / 80
    cost = {"A": 1, "incidence_cull": 0.4, "u^2": 40}
    plan = control.optimize(CULL, 3, {"u": (0, 1)}, cost, intervals=3, backend=backend)
    np.testing.assert_allclose(plan.controls["u"], [0, best, 0], atol=1e-4)
    assert plan.cost == pytest.approx(200 * (1 - np.exp(-1.5)) - 40 * best**2, rel=1e-6)
    assert sy.simulate(CULL, [3], parameters=plan)["A"].item() == pytest.approx(
        plan["A"][-1].item(), rel=1e-5
    )


@pytest.mark.parametrize(
    ("pulse", "message"),
    [
        (sy.Pulse("S", "V", share=25, at=1), "share of 25, which is above 1"),
        (sy.Pulse("S", "V", share={"young": 0.5, "old": 1.5}, at=1), "above 1"),
        (sy.Pulse("S", "V", share="seeds", at=1), "'extra' has a share above 1"),
        (sy.Pulse("S", "V", share=-0.1, at=1), "is negative"),
        (sy.Pulse("S", "V", share=0.1, at=[-1, 3]), "at -1, before the model's start at 0"),
        (sy.Pulse("S", "V", share=0.1, at=lambda p: -p.day), "before the model's start"),
        (sy.Pulse("S", "V", share=0.1, at=[3, 3]), "must increase"),
        (sy.Pulse("S", "V", share="coverag", at=1), "Did you mean 'coverage'"),
        (sy.Pulse("S[age=yung]", "V[age=young]", share=0.1, at=1), "Did you mean 'young'"),
        (sy.Pulse("S", "V", share=0.1), "needs its times"),
        (sy.Pulse("S", "V", share=0.1, every=0), "must be above 0"),
        (sy.Pulse("S", "V", share=0.1, at=[1, 2], every=1), "only the first"),
        (sy.Pulse("S", "V", at=1), "either share= or people="),
        (sy.Pulse(None, "V", share=0.1, at=1), "Give people="),
        (sy.Flow("S", "V", 1), "must be a sy.Pulse"),
    ],
)
def test_mistakes_are_named_when_the_model_is_declared(pulse, message):
    with pytest.raises(sy.InputError, match=message):
        MODEL.replace(pulses=None).replace(pulses={"extra": pulse})


def test_what_cannot_take_a_pulse_says_so():
    steady = MODEL.replace(parameters={"beta": 0.3})
    for call in (lambda: sy.equilibria(steady), lambda: sy.simulate(steady, outputs="endemic_I")):
        with pytest.raises(sy.InputError, match=r"has pulses \('seeding'.*pulses=None"):
            call()
    squared = DOSES.replace(outputs={"odd": lambda t, x, p, flows: flows.dose**2})
    with pytest.raises(sy.InputError, match="not in proportion to the flow of the pulse 'dose'"):
        sy.simulate(squared, [1], outputs="cumulative_odd")
    with pytest.raises(sy.InputError, match="not in proportion"):
        control.optimize(CULL, 3, {"u": (0, 1)}, {"incidence_cull^2": 1})
    with pytest.raises(sy.InputError, match="times of the pulse 'campaign' depend on a control"):
        control.optimize(MODEL, 3, {"day": (0, 1)}, "total_I")


def test_a_draw_with_an_impossible_pulse_fails_alone():
    draws = {"coverage": [0.4, 1.2, 0.4], "day": [6.5, 6.5, -1], "seeds": [20] * 3, "gap": [4] * 3}
    with pytest.warns(sy.SyndemicWarning, match="2 out_of_bounds.*has a share above 1"):
        run = sy.simulate(MODEL, TIMES, draws=draws, outputs=OUTPUTS)
    assert run["status"].values.tolist() == [0, 6, 6]
