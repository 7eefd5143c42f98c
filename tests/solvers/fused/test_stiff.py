"""Stiff draws in the lanes, against SciPy's Radau and the matrix exponential."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import syndemic as sy
from support import DECAY
from syndemic import sensitivity
from syndemic._base.settings import Settings
from syndemic._ensemble.evaluator import Evaluator


def robertson(t, y, p):
    slow, fast, back = p["k"] * (1 + t / (1 + t)) * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
    return [back - slow, slow - back - fast, fast]


ROBERTSON = sy.Model.from_rhs(robertson, {"a": 1, "b": 0, "c": 0}, {"k": 0.04})
TIMES = [0.01, 0.4, 4, 400, 4e4]


def by_radau(k):
    options = {"args": ({"k": k},), "rtol": 1e-11, "atol": 1e-15}
    return solve_ivp(robertson, (0, 4e4), [1, 0, 0], "Radau", TIMES, **options).y


def test_a_stiff_problem_that_reads_the_time_matches_radau_in_every_lane():
    k = np.linspace(0.02, 0.06, 11)
    run = sy.simulate(ROBERTSON, TIMES, draws={"k": k}, atol=1e-12)
    assert run.attrs["retried"] == 11
    np.testing.assert_allclose(run.isel(draw=9)[list("abc")].to_dataarray(), by_radau(k[9]), 1e-5)
    alone = sy.simulate(ROBERTSON, TIMES, draws={"k": k[9:10]}, atol=1e-12)
    np.testing.assert_array_equal(alone["b"][0], run["b"][9])


def test_stiff_elasticities_match_differences_of_radau():
    found = sensitivity.elasticities(ROBERTSON, outputs=list("abc"), times=TIMES, atol=1e-14)
    expected = np.log(by_radau(0.04 * np.exp(1e-3)) / by_radau(0.04 * np.exp(-1e-3))) / 2e-3
    np.testing.assert_allclose(found["elasticity"][:, 0], expected, 1e-5, 1e-6)


def test_stiffness_is_noticed_long_before_the_step_limit():
    solver = Evaluator(DECAY, "B", [1], None, ["k"], Settings()).stages[0].solver
    method = dataclasses.replace(solver.task.method, max_steps=10**14, patience=2000)
    task, out = solver.task._replace(method=method), np.empty((3, 1, 1))
    ends = solver.backend.trajectories(task, np.array([[1e15, 1e3, 1.0]]), out)
    assert ends.status.tolist() == [sy.Status.TOO_MANY_STEPS, 0, 0]


def test_a_draw_that_the_implicit_method_fails_goes_back_to_the_explicit_one(monkeypatch):
    monkeypatch.setattr("syndemic._solvers.solver._IMPLICIT_STEP_FACTOR", 1e-4)
    run = sy.simulate(DECAY, [1], draws={"k": [3e4]})
    assert run.attrs["retried"] == 0
    np.testing.assert_allclose(run["B"], 100)


@pytest.mark.parametrize("size", [6, 120])
def test_a_chain_that_is_coupled_through_one_sum_matches_the_matrix_exponential(size):
    paces = np.logspace(-1, 6, size)

    def flows(t, x, p):
        return {
            "onward": sy.Flow("A[:-1]", "A[1:]", paces[:-1] * x.A[:-1]),
            "loss": sy.Flow("A", None, p.k * x.A),
            "return": sy.Flow(None, "A", np.linspace(0, 1 / size, size) * (p.k * x.A.sum())),
        }

    start = np.linspace(1, 2, size)
    model = sy.Model(flows, {"A": start}, {"k": sy.Steps([1], [2.0, 0.5])})
    run = sy.simulate(model, [0.5, 3], rtol=1e-8, atol=1e-10)
    chain = np.diag(paces[:-1], -1) - np.diag([*paces[:-1], 0])
    turnover = np.linspace(0, 1 / size, size)[:, None] - np.eye(size)
    early, late = chain + 2 * turnover, chain + 0.5 * turnover
    assert run.attrs["retried"] == 1
    exact = [expm(0.5 * early) @ start, expm(2 * late) @ expm(early) @ start]
    np.testing.assert_allclose(run["A"], exact, 1e-6, 1e-9)
