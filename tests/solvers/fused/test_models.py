"""Whole models on the fused kernel: against diffrax, and on other instruction sets."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from solvers.fused.targets import TARGETS

import syndemic as sy
from support import AGE_SEIR
from syndemic._base.settings import Settings
from syndemic._ensemble.evaluator import Evaluator
from syndemic._solvers.fused.compiler.native import Target, prepare
from syndemic._solvers.fused.kernel import kernel_for

MIXING = np.array([[1.0, 0.3], [0.2, 0.8]])
FACTORS = [
    lambda t, other, p: other / (20 + other),
    lambda t, other, p: MIXING @ other / 50,
    lambda t, other, p: (1 + other) ** -0.4,
    lambda t, other, p: jnp.exp(-p.a * other / 50),
    lambda t, other, p: jnp.log(2 + other[::-1]) / 4,
    lambda t, other, p: 1 + 0.5 * jnp.cos(p.b * t),
    lambda t, other, p: jax.nn.sigmoid(jnp.sum(other) / 30 - 2),
    lambda t, other, p: jnp.clip(other / 30, 0.2, 0.9),
    lambda t, other, p: jnp.where(other > 25, other / 25, 1.0),
    lambda t, other, p: jnp.interp(t, np.arange(6.0), np.array([1, 0.4, 0.7, 1, 0.2, 0.5])),
]
compartments = st.sampled_from("XYZ")
wires = st.tuples(
    compartments,
    st.sampled_from([*"XYZ", None]),
    st.sampled_from(["a", "b", "tied"]),
    st.sampled_from(FACTORS),
    compartments,
)
schedules = st.sampled_from(
    [sy.Steps([1, "b"], [0.9, 0.1]), sy.Ramp([0.5, 3], [0.2]), sy.Steps([2], ["b"])]
)


def stage_of(model, times, varied=(), outputs=None, parameters=None):
    options = Settings(backend="diffrax", rtol=1e-10, atol=1e-10)
    return Evaluator(model, outputs, times, parameters, varied, options).stages[0]


def solved(task, varied, target):
    count = varied.shape[1]
    out = np.empty((count, len(task.times), task.dynamics.recorded.size))
    status, *_ = kernel_for(task.dynamics, len(task.fixed), target).solve(
        task, varied, np.arange(count), out
    )
    assert not status.any()
    return out


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.lists(wires, min_size=5, max_size=7, unique_by=lambda wire: wire[3]), schedules)
def test_random_models_match_diffrax_on_every_instruction_set(wiring, schedule):
    def flows(t, x, p):
        return {"birth": sy.Flow(None, "X", p.b * jnp.ones(2))} | {
            f"f{at}": sy.Flow(source, target, p[rate] * factor(t, x[other], p) * x[source])
            for at, (source, target, rate, factor, other) in enumerate(wiring)
        }

    model = sy.Model(
        flows,
        initial={"X": [90.0, 40.0], "Y": lambda p: p.b * jnp.ones(2), "Z": [0.0, 30.0]},
        parameters={"a": 0.5, "b": 2.0, "tied": lambda p: p.a / (1 + p.b)},
        outputs={"share": lambda t, x, p: p.tied * x.Y / x.total()},
    )
    outputs = [*"XYZ", "share", "cumulative_f0"]
    stage = stage_of(model, [0, 0.3, 2, 2.2, 5], ["a", "b"], outputs, {"a": schedule})
    varied = np.random.default_rng(0).uniform([[0.1], [1.5]], [[1], [4]], (2, 13))
    expected = np.empty((13, 5, stage.solver.task.dynamics.recorded.size))
    assert not stage.backend.trajectories(stage.solver.task, varied, expected).status.any()
    for target in TARGETS.values():
        np.testing.assert_allclose(solved(stage.solver.task, varied, target), expected, 1e-6, 1e-6)


@pytest.mark.parametrize("target", TARGETS)
def test_a_right_hand_side_too_long_to_write_out_matches_the_matrix_exponential(target):
    rates = np.random.default_rng(1).uniform(0, 0.2, (20, 20))
    rates -= np.diag(rates.sum(axis=0))
    model = sy.Model.from_rhs(
        lambda t, y, p: p.pace * (p.rates @ y), {"y": np.arange(20.0)}, {"pace": 1, "rates": rates}
    )
    task = stage_of(model, [0.5, 2], parameters={"pace": sy.Steps([1], [0.25])}).solver.task
    exact = [expm(rates * elapsed) @ np.arange(20.0) for elapsed in (0.5, 1.25)]
    np.testing.assert_allclose(solved(task, np.zeros((0, 1)), TARGETS[target])[0], exact, 1e-8)


def test_the_kernel_compiles_for_aarch64():
    schedule = {"beta": sy.Interpolated(range(9), [lambda p: jnp.exp(-p.gamma)] * 9)}
    task = stage_of(AGE_SEIR, [1, 2], ["gamma"], parameters=schedule).solver.task
    target = Target("aarch64-unknown-linux-gnu", "+neon")
    module, machine = prepare(kernel_for(task.dynamics, len(task.fixed), target).program, target)
    assembly = machine.emit_assembly(module)
    assert "fmla" in assembly
    assert ".2d" in assembly
