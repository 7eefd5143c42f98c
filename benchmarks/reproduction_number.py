"""Both R0s of the workload's draws, beside NumPy's batched eigenvalues of ready-made matrices."""

import harness
import jax
import numpy as np

import syndemic as sy
from syndemic._model.model import bind
from syndemic._model.rules import Inputs
from syndemic._steady.reproduction.disease_free import disease_free_state
from syndemic._steady.reproduction.next_generation import at_disease_free

Matrices = dict[str, tuple[np.ndarray, np.ndarray]]


def ready_made(model: sy.Model, draws: dict[str, np.ndarray]) -> Matrices:
    """F and V of every draw. The peer is not charged for these."""
    binding = bind(model, varied=list(draws))

    def of_draw(varied: jax.Array) -> dict[str, tuple[jax.Array, jax.Array]]:
        inputs = Inputs(varied, binding.fixed)
        state = disease_free_state(binding.system, 0.0, inputs).state
        return {
            n: at_disease_free(binding.system, n, 0.0, state, inputs)[:2] for n in model.infected
        }

    matrices = jax.jit(jax.vmap(of_draw))(np.column_stack(list(draws.values())))
    return jax.tree.map(np.array, matrices)


def with_numpy(matrices: Matrices) -> dict[str, np.ndarray]:
    return {
        pathogen: np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max(axis=1)
        for pathogen, (F, V) in matrices.items()
    }


def main() -> None:
    harness.print_machine("numpy")
    model, draws = harness.workload_model(), harness.workload_draws()
    first_call, found = harness.timed(lambda: sy.r0(model, draws=draws))
    matrices = ready_made(model, draws)
    gap = max(np.abs(found[f"R0_{n}"] / r0 - 1).max() for n, r0 in with_numpy(matrices).items())
    seconds = harness.best_times(
        {
            "sy.r0": lambda: sy.r0(model, draws=draws),
            "sy.r0, one core": lambda: sy.r0(model, draws=draws, threads=1),
            "NumPy eigvals(F @ inv(V))": lambda: with_numpy(matrices),
        },
        rounds=3,
    )
    rows = [(name, f"{harness.DRAWS / taken:,.0f}") for name, taken in seconds.items()]
    harness.print_table(("method", "draws per second"), rows)
    print(f"First call {first_call:.1f} s; largest relative difference {float(gap):.1e}")
    _, ours, peer = seconds.values()
    harness.print_ratio("sy.r0 against NumPy, one core each", peer / ours, 2)


if __name__ == "__main__":
    main()
