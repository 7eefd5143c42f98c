"""The fused back end through `simulate`: answers, failures, and when it is chosen."""

import gc
import pickle
import signal
import threading

import cloudpickle
import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import i0e
from scipy.integrate import solve_ivp

import syndemic as sy
from support import AGE_SEIR, BLOW_UP, CONTACTS, DECAY, PEOPLE, SIR
from syndemic._base.settings import Settings
from syndemic._ensemble.evaluator import Evaluator
from syndemic._solvers.fused.backend import _for_any_names
from syndemic._solvers.fused.compiler import build
from syndemic._solvers.fused.effort import Effort
from syndemic._solvers.fused.kernel import Kernel
from syndemic._solvers.fused.tableaus import TSIT5

TIGHT = {"rtol": 1e-10, "atol": 1e-10, "backend": "fused"}


def solver_of(model, times, varied, outputs=None, parameters=None, **options):
    settings = Settings(backend="fused", **options)
    return Evaluator(model, outputs, times, parameters, varied, settings).stages[0].solver


def statuses(model, times, draws, **options):
    """As the kernel gives them, before any retry."""
    solver = solver_of(model, times, list(draws), **options)
    varied = np.array(list(draws.values()), float)
    out = np.empty((varied.shape[1], len(times), solver.task.dynamics.width))
    ends = solver.backend.trajectories(solver.task, varied, out)
    return [sy.Status(code).name for code in ends.status]


@pytest.mark.parametrize("count", [0, 1, 13])
@pytest.mark.parametrize("times", [[0.0], [3.0], [0, 1e-9, 0.4, 0.41, 7], np.linspace(1, 9, 500)])
def test_decay_is_exponential_for_any_draws_and_times(count, times):
    k = np.linspace(0.1, 2, count)
    run = sy.simulate(DECAY, times, draws={"k": k}, **TIGHT)
    assert (run.attrs["backend"], run.attrs["backend_reason"]) == ("fused", "requested")
    np.testing.assert_allclose(run["A"], 100 * np.exp(-np.outer(k, times)), 1e-8, 1e-8)


def test_age_structure_and_incidence_match_scipy():
    def rhs(t, y):
        S, E, I, _ = y.reshape(4, 3)
        infections = 0.06 * np.array([0.8, 1, 1.3]) * (CONTACTS @ (I / PEOPLE)) * S
        return np.concatenate([-infections, infections - 0.5 * E, 0.5 * E - 0.25 * I, infections])

    times = np.arange(0.0, 100, 7)
    start = np.concatenate([PEOPLE - 2, [0] * 3, [2] * 3, [0] * 3])
    exact = solve_ivp(rhs, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=1e-12).y.T
    outputs = ["I", "incidence_infection", "prevalence"]
    run = sy.simulate(AGE_SEIR, times, parameters={"beta": 0.06}, outputs=outputs, **TIGHT)
    np.testing.assert_allclose(run["I"], exact[:, 6:9], 1e-7)
    np.testing.assert_allclose(run["prevalence"], exact[:, 6:9].sum(1) / PEOPLE.sum(), 1e-7)
    np.testing.assert_allclose(run["incidence_infection"][1:], np.diff(exact[:, 9:], axis=0), 1e-7)


def test_each_draw_meets_its_own_jumps():
    # Before the start, at it, at an output time, between two, at the end and beyond it.
    when = np.array([-1, 0, 2, 2.5, 1e-13, 4 - 1e-15, 4, 9])
    times = np.arange(5.0)
    schedule = {"k": sy.Steps(["when"], [0.1, 1.5])}
    run = sy.simulate(
        DECAY, times, parameters=schedule, draws={"when": when}, outputs=["A", "k"], **TIGHT
    )
    before = np.clip(when[:, None], 0, times)
    np.testing.assert_allclose(run["A"], 100 * np.exp(-0.1 * before - 1.5 * (times - before)), 1e-8)
    np.testing.assert_array_equal(run["k"], np.where(times >= when[:, None], 1.5, 0.1))


def test_long_schedules_are_followed_without_using_up_the_steps():
    knots = np.linspace(0, 10, 201)
    levels = np.random.default_rng(0).uniform(0, 1, 201)
    areas = {
        sy.Steps(knots[1:-1], levels[:-1]): levels[:-1] * 0.05,
        sy.Interpolated(knots, levels): (levels[:-1] + levels[1:]) * 0.025,
    }
    for schedule, area in areas.items():
        run = sy.simulate(DECAY, knots[1:], parameters={"k": schedule}, max_steps=20)
        assert (run.attrs["backend"], run.attrs["retried"]) == ("fused", 0)
        np.testing.assert_allclose(run["A"], 100 * np.exp(-np.cumsum(area)), 1e-6)


def test_a_declared_pulse_is_integrated_exactly_whichever_way_its_ends_are_written():
    def flows(t, x, p):
        closed, open_ = (t >= 1) & (t <= 1.001), (t > 1) & (t < 1.001)
        return {"a": sy.Flow(None, "A", 1e3 * closed), "b": sy.Flow(None, "B", 1e3 * open_)}

    model = sy.Model(flows, initial={"A": 0, "B": 0}, parameters={}, jumps=[1.001, 1, 1])
    run = sy.simulate(model, [50], backend="fused")
    np.testing.assert_allclose([run["A"], run["B"]], 1, 1e-11)


def test_a_draw_does_not_depend_on_its_neighbours_the_batch_or_the_threads():
    def flows(t, x, p):
        season = 1 + 0.5 * jnp.sin(p.pace * t) * jnp.exp(-p.pace * t)
        return {"loss": sy.Flow("A", "B", p.k * season * x.A**1.1)}

    model = sy.Model(flows, initial={"A": 9, "B": 0}, parameters={"k": 1, "pace": 1})
    random = np.random.default_rng(0)
    # A fast pace sends some lanes, and not their neighbours, to the C library.
    draws = {"when": random.uniform(0, 3, 4500), "pace": 10 ** random.uniform(-1, 6, 4500)}

    def solve(rows, threads):
        some = {name: column[rows] for name, column in draws.items()}
        schedule = {"k": sy.Steps(["when"], [0.1, 0.5])}
        return sy.simulate(model, [1, 2, 3], parameters=schedule, draws=some, threads=threads)["A"]

    whole = solve(slice(None), 1).values
    for rows, threads in [(random.permutation(4500), 3), (slice(7, 20), 1), ([4499], 2)]:
        np.testing.assert_array_equal(solve(rows, threads), whole[rows])


def test_each_lane_has_its_own_status():
    k = [0.1, 2, np.nan, np.inf, -1, 0.2, 1e300]
    failed = "STEP_TOO_SMALL"
    expected = ["OK", failed, failed, failed, "NEGATIVE_FLOW", "OK", failed]
    assert statuses(BLOW_UP, [0.25, 1], {"k": k}) == expected
    assert statuses(DECAY, [9], {"k": [1, 1e5]}, max_steps=500) == ["OK", "TOO_MANY_STEPS"]
    starts = {"initial_A": [np.nan, np.inf, -5, 0]}
    assert statuses(DECAY, [1], starts) == ["NOT_FINITE", "NOT_FINITE", "NEGATIVE_STATE", "OK"]


def test_a_fault_at_any_output_time_is_reported():
    def flows(t, x, p):
        return {"in": sy.Flow(None, "A", p.level + jnp.cos(t))}

    model = sy.Model(flows, initial={"A": 9}, parameters={"level": 1})
    assert statuses(model, [1, 3, 6], {"level": [0, 2]}) == ["NEGATIVE_FLOW", "OK"]
    assert statuses(model, [1, 3], {"level": [0, 2]}) == ["NEGATIVE_FLOW", "OK"]
    assert statuses(model, [1, 6], {"level": [0, 2]}) == ["OK", "OK"]


def test_an_empty_population_fails_alone():
    draws = {"initial_S": [762, 0], "initial_I": [1, 0]}
    with pytest.warns(sy.SyndemicWarning, match="1 of 2 draws failed"):
        run = sy.simulate(SIR, [5], draws=draws, backend="fused")
    assert run["status"].values.tolist() == [sy.Status.OK, sy.Status.NOT_FINITE]
    assert np.isfinite(run["I"]).values.ravel().tolist() == [True, False]


def test_a_stiff_draw_goes_to_the_implicit_retry():
    run = sy.simulate(DECAY, [2], draws={"k": [1, 1e8]}, backend="fused")
    assert run.attrs["retried"] == 1
    np.testing.assert_allclose(run["B"][:, 0], [100 * (1 - np.exp(-2)), 100], 1e-5)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_draw_that_would_run_for_days(threads, request):
    # An interrupt that lands in a garbage-collection callback is swallowed.
    gc.disable()
    request.addfinalizer(gc.enable)
    sy.simulate(DECAY, [1], draws={"k": [1]}, backend="fused")
    threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sy.simulate(
            DECAY, [1e4], draws={"k": [1]}, max_step=1e-9, max_steps=10**14, threads=threads
        )


def test_auto_says_why_and_fused_names_the_operation():
    assert sy.simulate(DECAY, [1], draws={"k": [1]}).attrs["backend"] == "fused"
    model = sy.Model.from_rhs(lambda t, y, p: i0e(y), {"y": 2})
    with pytest.raises(sy.InputError, match=r"'bessel_i0e'.*backend='auto'"):
        sy.simulate(model, [1], backend="fused")
    attrs = Evaluator(model, None, [1], None, [], Settings()).attrs()
    assert attrs["backend"] == "diffrax"
    assert "'bessel_i0e'" in attrs["backend_reason"]


@pytest.mark.parametrize(("size", "backend"), [(250, "fused"), (2000, "diffrax")])
def test_auto_leaves_only_the_largest_models_to_diffrax(size, backend):
    model = sy.Model.from_rhs(
        lambda t, y, p: -p.mixing @ y, {"y": np.ones(size)}, {"mixing": np.eye(size)}
    )
    attrs = Evaluator(model, None, [1], None, [], Settings()).attrs()
    assert attrs["backend"] == backend
    assert ("too large" in attrs["backend_reason"]) == (backend == "diffrax")


def test_any_failure_to_build_falls_back_with_its_reason(monkeypatch):
    def broken(*_):
        raise OSError("no executable memory")

    monkeypatch.setattr(build, "Executable", broken)
    model = sy.Model.from_rhs(lambda t, y, p: -0.123 * y, {"y": 2})
    run = sy.simulate(model, [1])
    assert run.attrs["backend"] == "diffrax"
    assert "no executable memory" in run.attrs["backend_reason"]
    np.testing.assert_allclose(run["y"], 2 * np.exp(-0.123), 1e-6)


def test_new_values_names_times_and_tolerances_reuse_the_kernel():
    first = solver_of(SIR, [1], ["beta"], parameters={"gamma": 0.1})
    second = solver_of(SIR, [2, 3], ["gamma"], parameters={"beta": 0.2}, rtol=1e-5)
    one, other = (s.backend.kernel(s.task) for s in (first, second))
    assert isinstance(one, Kernel)
    assert one is other


def test_a_back_end_that_has_run_can_be_pickled():
    solver = solver_of(DECAY, [1], ["k"])
    here, there = np.empty((2, 1, 1, 2))
    solver.trajectories(np.ones((1, 1)), here)
    pickle.loads(cloudpickle.dumps(solver)).trajectories(np.ones((1, 1)), there)
    np.testing.assert_array_equal(here, there)


def test_arrays_of_the_wrong_shape_or_type_never_reach_native_code():
    solver = solver_of(DECAY, [1], ["k"])
    for varied, out in [
        (np.ones((2, 3)), np.empty((3, 1, 2))),
        (np.ones((1, 4)), np.empty((3, 1, 2))),
        (np.ones((1, 3)), np.empty((3, 1, 1))),
        (np.ones((1, 3)), np.empty((3, 1, 2), np.float32)),
        (np.ones((1, 3)), np.empty((6, 1, 2))[::2]),
    ]:
        with pytest.raises(ValueError, match="must"):
            solver.trajectories(varied, out)


def test_draws_are_ordered_by_the_effort_learnt_from_a_first_batch():
    random = np.random.default_rng(0)
    varied = np.array([random.uniform(1, 9, 2048), random.uniform(0, 1e6, 2048), np.ones(2048)])
    effort = Effort()
    assert effort.order(varied).tolist() == list(range(2048))
    effort.learn(varied, steps=100 * varied[0])
    assert np.corrcoef(varied[0, effort.order(varied)], np.arange(2048))[0, 1] > 0.99


@pytest.mark.parametrize("schedule", [sy.Steps(["when", 2], [1, 2]), sy.Steps([1], ["when"])])
def test_a_schedule_out_of_order_or_bounds_is_a_status(schedule):
    model = DECAY.replace(parameters={"k": sy.Parameter(0.5, bounds=(0, 2))})
    found = statuses(model, [0.5, 3], {"when": [1, 2.5]}, parameters={"k": schedule})
    assert found == ["OK", "OUT_OF_BOUNDS"]


def test_order_eight_is_chosen_at_tight_tolerances_for_few_times_and_is_as_accurate():
    def steps_and_error(times, rtol):
        solver = solver_of(
            DECAY, times, ["k"], "A", {"k": sy.Steps([7], ["k", 0.1])}, rtol=rtol, atol=1e-30
        )
        (task, widen), out = _for_any_names(solver.task), np.empty((1, len(times), 1))
        finish = solver.backend.kernel(solver.task).solve(
            task, widen(np.ones((1, 1))), np.zeros(1), out
        )
        exact = 100 * np.exp(-np.minimum(times, 7) - 0.1 * np.maximum(np.subtract(times, 7), 0))
        return finish.steps[0], np.abs(out.ravel() / exact - 1).max()

    few, many = (steps_and_error(times, 1e-11) for times in ([0, 1, 7, 9], np.linspace(0, 9, 99)))
    assert few[0] < many[0] / 4
    assert max(few[1], many[1]) < 1e-10


def test_the_tableau_is_that_of_diffrax():
    theirs = diffrax.Tsit5.tableau
    for row, weights in zip(TSIT5.a[1:], theirs.a_lower, strict=True):
        np.testing.assert_allclose(row[: len(weights)], weights, 1e-14)
    np.testing.assert_allclose(TSIT5.c[1:], theirs.c, 1e-14)
    np.testing.assert_allclose(TSIT5.errors[0], theirs.b_error, 1e-12)
    curve = diffrax.Tsit5.interpolation_cls(t0=0.0, t1=1.0, y0=jnp.zeros(7), y1=None, k=jnp.eye(7))
    np.testing.assert_allclose(TSIT5.dense @ 0.3 ** np.arange(1, 5), curve.evaluate(0.3), 1e-12)
