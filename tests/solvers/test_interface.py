"""Each request of the solver interface, against closed forms, on every back end."""

import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from syndemic._base.settings import Settings
from syndemic._model.model import bind
from syndemic._model.outputs import resolve_outputs
from syndemic._numerics.blocks import in_blocks, padded_blocks
from syndemic._solvers.controlled import Measures
from syndemic._solvers.solver import Solver
from syndemic.control._problem.mesh import Mesh
from syndemic.control._problem.problem import ControlProblem
from syndemic.control._problem.request import Request

SIZES = np.array([[100.0, 200.0], [300.0, 400.0]])
TIMES = np.array([1.0, 3.0])
BACK_ENDS = pytest.mark.parametrize("backend", ["fused", "diffrax"])


def flows(t, x, p):
    return {"loss": sy.Flow("A", None, (p.k * p.pace + p.u) * x.A)}


STRATIFIED = sy.Model(
    flows,
    axes={"age": ["young", "old"], "sex": ["f", "m"]},
    initial={"A": sy.Compartment(SIZES, axes=("age", "sex"))},
    parameters={"k": 0.5, "u": 0.0, "pace": sy.Steps([2], [1.0, 0.5])},
)
EXPOSURE = np.array([1.0, 2.5])
"""The integral of `pace` up to each of `TIMES`."""


def solver_for(backend="auto", **options):
    binding = bind(STRATIFIED, varied=["k"])
    settings = Settings(backend=backend, rtol=1e-9, atol=1e-9, **options)
    return Solver.of(binding, settings, resolve_outputs(binding, "A"), TIMES)


def exact(k):
    return np.exp(-np.outer(k, EXPOSURE))[..., None] * SIZES.ravel()


@BACK_ENDS
def test_trajectories_with_a_stiff_draw_among_them(backend):
    k, out = np.array([0.1, 1e7, 2.0]), np.empty((3, 2, 4))
    outcome, _ = solver_for(backend, max_steps=2000).trajectories(k[None], out)
    assert (outcome.status.tolist(), outcome.retried) == ([0, 0, 0], 1)
    np.testing.assert_allclose(out, exact(k), rtol=1e-6, atol=1e-6)


@BACK_ENDS
def test_sensitivities_by_a_parameter_and_by_a_shift_of_the_times(backend):
    k = np.linspace(0.1, 1, 11)
    found, status = solver_for(backend).sensitivities(np.stack([k, 0 * k]))
    values, slopes = found[:, 0], found[:, 1:]
    assert not status.any()
    np.testing.assert_allclose(values, exact(k), rtol=1e-7)
    np.testing.assert_allclose(slopes[:, 0], -EXPOSURE[:, None] * exact(k), rtol=1e-6)
    np.testing.assert_allclose(slopes[:, 1], -np.outer(k, [1, 0.5])[..., None] * exact(k), 1e-5)


def test_a_way_back_from_the_outputs_with_a_stiff_draw_among_them():
    k, seeds = np.append(np.linspace(0.1, 1, 10), 1e7), np.arange(88.0).reshape(11, 2, 4)
    out, status, pull = solver_for(max_steps=2000).linearise(k[None])
    assert not status.any()
    np.testing.assert_allclose(out, exact(k), 1e-7, 1e-7)
    expected = np.sum(seeds * -EXPOSURE[:, None] * exact(k), axis=(1, 2))
    np.testing.assert_allclose(pull(seeds)[:, 0], expected, 1e-6, 1e-6)


def test_the_way_back_is_finite_past_a_branch_that_is_not_taken():
    def guarded(t, x, p):
        return {"loss": sy.Flow("A", None, p.k * x.A * jnp.where(x.B > 0, x.A / x.B, 1.0))}

    binding = bind(sy.Model(guarded, {"A": 1, "B": 0}, {"k": 1}), varied=["k"])
    solver = Solver.of(binding, Settings(), resolve_outputs(binding, "A"), TIMES[:1])
    np.testing.assert_allclose(
        solver.linearise(np.ones((1, 1)))[2](np.ones((1, 1, 1))), -1 / np.e, 1e-5
    )


@BACK_ENDS
def test_jacobians_at_a_state(backend):
    states, k = np.arange(1.0, 81).reshape(4, 20), np.linspace(1, 2, 20)
    found = solver_for(backend).jacobians(states, k[None])
    np.testing.assert_allclose(found.change, -(k * states).T)
    np.testing.assert_allclose(found.by_state, -k[:, None, None] * np.eye(4))
    np.testing.assert_allclose(found.by_varied[..., 0], -states.T)


@BACK_ENDS
def test_the_gradient_of_a_scalar_over_more_draws_than_a_block(backend):
    k, u, weights = np.linspace(0.1, 1, 40), 0.2, np.linspace(1, 3, 40)
    arguments = {"horizon": 3, "controls": {"u": (0, 1)}, "intervals": 3, "draws": {"k": k}}
    arguments |= {"terminal_cost": lambda t, x, p: jnp.sum(x.A), "holdout": 0, "backend": backend}
    problem = ControlProblem(Request.of(STRATIFIED, arguments))
    mesh, solver = Mesh(problem.basis, problem.nodes), problem.solver.but(fixed=problem.controlled)
    sweep = solver.sweep(mesh.steps(np.full((3, 1), u)), mesh.count, problem.draws)
    left = exact(k)[:, -1].sum(axis=1) * np.exp(-3 * u)
    np.testing.assert_allclose(sweep.measures.totals[0], left, rtol=1e-8)
    by_steps, _ = solver.gradient(sweep, Measures(weights[None], sweep.measures.limited))
    np.testing.assert_allclose(mesh.to_levels(by_steps), -weights @ left, rtol=1e-8)


@pytest.mark.parametrize("count", [1, 4, 9])
def test_blocks_have_one_shape_and_leave_no_padding(count):
    draws = np.arange(2.0 * count).reshape(2, count)
    assert {block.shape for block in padded_blocks(draws, 4)} == {(2, 4)}
    assert sum(block.sum() for block in padded_blocks(draws, 4, "constant")) == draws.sum()
    (sums,) = in_blocks(lambda block: [block.sum(axis=0)], 4, draws)
    np.testing.assert_array_equal(sums, draws.sum(axis=0))
