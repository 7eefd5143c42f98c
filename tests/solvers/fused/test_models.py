"""Whole models on the fused kernel: against diffrax, and on other instruction sets."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from solvers.fused.targets import TARGETS

import syndemic as sy
from support import AGE_SEIR
from syndemic._base.settings import Settings
from syndemic._ensemble.evaluator import Evaluator
from syndemic._solvers.fused import kernel
from syndemic._solvers.fused.backend import FusedBackend
from syndemic._solvers.fused.compiler.native import Target, machine_for, module_of
from syndemic._solvers.fused.compiler.nodes import Nodes
from syndemic._solvers.fused.equations import traced
from syndemic._solvers.fused.integrator import Design, write_integrator
from syndemic._solvers.tolerances import Method

SIZE = 21
"""Enough strata for the kernel to use loops."""
MIXING = np.random.default_rng(0).uniform(0, 2.4 / SIZE, (SIZE, SIZE))
FACTORS = [
    lambda t, other, p: other / (20 + other),
    lambda t, other, p: MIXING @ other / 50,
    lambda t, other, p: (1 + other) ** -0.4,
    lambda t, other, p: jnp.exp(-p.a * other / 50),
    lambda t, other, p: jnp.log(2 + other[::-1]) / 4,
    lambda t, other, p: 1 + 0.5 * jnp.cos(p.b * t),
    lambda t, other, p: jax.nn.sigmoid(jnp.mean(other) / 15 - 2),
    lambda t, other, p: jnp.interp(t, np.arange(6.0), np.array([1, 0.4, 0.7, 1, 0.2, 0.5])),
]
KINKED = [
    lambda t, other, p: jnp.clip(other / 30, 0.2, 0.9),
    lambda t, other, p: jnp.where(other > 25, other / 25, 1.0),
]
compartments = st.sampled_from("XYZ")
schedules = st.sampled_from(
    [sy.Steps([1, "b"], [0.9, 0.1]), sy.Ramp([0.5, 3], [0.2]), sy.Steps([2], ["b"])]
)


def stage_of(model, times, varied=(), outputs=None, parameters=None):
    options = Settings(backend="diffrax", rtol=1e-10, atol=1e-10)
    return Evaluator(model, outputs, times, parameters, varied, options).stages[0]


def backend_on(target):
    return FusedBackend(lambda: pytest.fail("The kernel could not be built."), target)


def solved(task, varied, target):
    out = np.empty((varied.shape[1], len(task.times), task.dynamics.width))
    assert not backend_on(target).trajectories(task, varied, out).status.any()
    return out


def slopes_of(task, varied, backend):
    out = np.empty((varied.shape[1], 1 + len(varied), len(task.times), task.dynamics.width))
    assert not backend.sensitivities(task, varied, out).status.any()
    return out[:, 1:]


def differences(task, varied):
    task, steps = task.scaled(rtol=1e-5, atol=1e-5), 1e-5 * np.eye(len(varied))[..., None]
    above, below = ([solved(task, varied + h, TARGETS["host"]) for h in s] for s in (steps, -steps))
    return np.subtract(above, below).swapaxes(0, 1) / 2e-5


def pulled_back(task, varied, seeds, target):
    ends, pull = backend_on(target).linearise(task, varied, np.empty_like(seeds))
    assert not ends.status.any()
    return pull(seeds)


def random_solver(wiring, schedule):
    """With a tie, a schedule whose times or levels vary, and an initial value that does."""

    def flows(t, x, p):
        return {"birth": sy.Flow(None, "X", p.b * jnp.ones(SIZE))} | {
            f"f{at}": sy.Flow(source, target, p[rate] * factor(t, x[other], p) * x[source])
            for at, (source, target, rate, factor, other) in enumerate(wiring)
        }

    first = {"X": np.linspace(90, 40, SIZE), "Z": np.linspace(0, 30, SIZE)}
    model = sy.Model(
        flows,
        initial=first | {"Y": lambda p: p.b * jnp.ones(SIZE)},
        parameters={"a": 0.5, "b": 2.0, "tied": lambda p: p.a / (1 + p.b)},
        outputs={"share": lambda t, x, p: p.tied * x.Y / x.total()},
    )
    outputs = [*"XYZ", "share", "cumulative_f0"]
    return stage_of(model, [0, 0.3, 2, 2.2, 5], ["a", "b"], outputs, {"a": schedule}).solver


DRAWS = np.random.default_rng(0).uniform([[0.1], [1.5]], [[1], [4]], (2, 13))
QUICK = {"derandomize": True, "deadline": None, "phases": [Phase.generate]}


def wirings(factors):
    rates, targets = st.sampled_from(["a", "b", "tied"]), st.sampled_from([*"XYZ", None])
    wires = st.tuples(compartments, targets, rates, st.sampled_from(factors), compartments)
    return st.lists(wires, min_size=5, max_size=7, unique_by=lambda wire: wire[3])


@settings(**QUICK, max_examples=6)
@given(wirings(FACTORS + KINKED), schedules)
def test_random_models_match_diffrax_on_every_instruction_set(wiring, schedule):
    solver = random_solver(wiring, schedule)
    expected = np.empty((13, 5, solver.task.dynamics.width))
    # A step across a kink can be off by far more than its estimate of the error.
    task = solver.task.scaled(rtol=1e-2, atol=1e-2)
    assert not solver.backend.trajectories(task, DRAWS, expected).status.any()
    for target in TARGETS.values():
        np.testing.assert_allclose(solved(task, DRAWS, target), expected, 1e-6, 1e-6)
    implicit = solver.task._replace(method=Method(100_000, implicit=True))
    np.testing.assert_allclose(solved(implicit, DRAWS, TARGETS["host"]), expected, 1e-6, 1e-6)


@settings(**QUICK, max_examples=2)
@given(wirings(FACTORS), schedules)
def test_derivatives_match_diffrax_and_differences_on_every_instruction_set(wiring, schedule):
    solver, draws = random_solver(wiring, schedule), DRAWS[:, :9]
    task = solver.task
    references = differences(task, draws), slopes_of(task, draws, solver.backend)
    seeds = np.random.default_rng(1).normal(size=references[0][:, 0].shape)
    for target in TARGETS.values():
        slopes = slopes_of(task, draws, backend_on(target))
        for expected in references:
            np.testing.assert_allclose(slopes, expected, 1e-5, 1e-4)
        gradient = np.einsum("dntr,dtr->dn", slopes, seeds)
        np.testing.assert_allclose(pulled_back(task, draws, seeds, target), gradient, 1e-5, 1e-4)


def test_forward_slopes_keep_their_accuracy_through_kinks_in_the_state():
    wiring = [("X", "Y", "a", KINKED[0], "Z"), ("X", "Z", "tied", KINKED[1], "X")]
    task, host = random_solver(wiring, sy.Steps([2], ["b"])).task, TARGETS["host"]
    np.testing.assert_allclose(
        slopes_of(task, DRAWS, backend_on(host)), differences(task, DRAWS), 1e-5, 1e-4
    )


def test_a_reverse_pass_gives_the_same_from_a_tape_of_a_few_steps(monkeypatch):
    wiring = [("X", "Y", "a", FACTORS[1], "Z"), ("Y", "Z", "tied", FACTORS[5], "X")]
    task = random_solver(wiring, sy.Steps([1, "b"], [0.9, 0.1])).task
    seeds = np.random.default_rng(1).normal(size=(13, 5, task.dynamics.width))
    whole = pulled_back(task, DRAWS, seeds, TARGETS["host"])
    for size in (1, 30_000):
        monkeypatch.setattr(kernel, "TAPE_BYTES", size)
        np.testing.assert_array_equal(pulled_back(task, DRAWS, seeds, TARGETS["host"]), whole)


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
    source, machine = traced(task.dynamics, task.fixed, "forward", True), machine_for(target)
    with Nodes():
        program, _ = write_integrator(source, target.width, Design("rodas4", 12, 12, None, 0))
    assembly = machine.emit_assembly(module_of(str(program), machine))
    assert "fmla" in assembly
    assert ".2d" in assembly
