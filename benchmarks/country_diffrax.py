"""The country model on diffrax, beside the same equations written as one dense right-hand side.

    python benchmarks/country_diffrax.py [age groups: 4, 8 or 16 ...]

Both give yearly TB incidence, in one process and so under the same XLA flags. Then the likelihood
of 15 unknowns: what its gradient costs, in runs of its value.
"""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from country import calibration, inputs, reference
from country.model import UNCERTAIN, build
from harness import best_times, print_machine, print_table, timed, worst_error
from peers.dense_country import TIMES, dense_incidence

import syndemic as sy

DRAWS = 64
OUTPUT = "tb_incidence"
VALUES = {name: inputs.SCALARS[name] for name in UNCERTAIN}

Call = Callable[[], Any]


def waiting(function: Callable[[Any], Any], argument: Any = VALUES) -> Call:
    program = jax.jit(function)
    return lambda: jax.block_until_ready(program(argument))


def compare(task: str, top: Call, bottom: Call, count: int = 1) -> tuple[list[str], Any, Any]:
    """A row of times, and what each call gives."""
    (first, one), (second, other) = timed(top), timed(bottom)
    warm = best_times({"top": top, "bottom": bottom}, rounds=10)
    each = [f"{1e3 * seconds / count:.3g}" for seconds in warm.values()]
    ratio = warm["top"] / warm["bottom"]
    return [task, *each, f"{ratio:.2f}", f"{first:.1f}", f"{second:.1f}"], one, other


def against_the_floor(ages: int) -> None:
    model, dense, random = build(ages), dense_incidence(ages), np.random.default_rng(0)
    draws = {name: value * random.uniform(0.75, 1.25, DRAWS) for name, value in VALUES.items()}

    def pure(values: Any) -> jax.Array:
        return sy.pure.simulate(model, TIMES, parameters=values, outputs=OUTPUT)[OUTPUT]

    def ensemble() -> np.ndarray:
        ask = {"outputs": OUTPUT, "backend": "diffrax", "threads": 1, "progress": False}
        return sy.simulate(model, TIMES, draws=draws, **ask)[OUTPUT].to_numpy()

    def gradient(incidence: Callable[[Any], jax.Array]) -> Call:
        return waiting(jax.grad(lambda values: jnp.log(incidence(values)[100:124]).sum()))

    solves, ours, floor = compare("one solve", waiting(pure), waiting(dense))
    # One after another, which is faster here than `vmap`.
    in_turn = waiting(lambda draws: jax.lax.map(dense, draws), draws)
    blocks, *many = compare(f"each of {DRAWS} draws", ensemble, in_turn, DRAWS)
    gradients, *slopes = compare("one gradient", gradient(pure), gradient(dense))
    header = [f"{24 * ages} compartments", "syndemic (ms)", "dense (ms)", "ratio"]
    print_table([*header, "first call (s)", "dense (s)"], [solves, blocks, gradients])
    exact = reference.run(ages)[OUTPUT]
    apart = max(abs(slopes[0][name] / slopes[1][name] - 1) for name in VALUES)
    print(
        f"Error against SciPy: syndemic {worst_error(ours, exact):.1e}, dense "
        f"{worst_error(floor, exact):.1e}. Their draws differ by {worst_error(*many):.1e}, and "
        f"their gradients by {apart:.1e}.\n"
    )


def likelihood(ages: int) -> None:
    function = calibration.problem(ages).log_likelihood
    row, *_ = compare("likelihood", waiting(jax.grad(function)), waiting(function))
    header = [f"{24 * ages} compartments", "gradient (ms)", "value (ms)", "ratio (at most 6)"]
    print_table([*header, "first gradient (s)", "first value (s)"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("ages", nargs="*", type=int, default=[4, 16])
    print_machine()
    for ages in parser.parse_args().ages:
        against_the_floor(ages)
        likelihood(ages)


if __name__ == "__main__":
    main()
