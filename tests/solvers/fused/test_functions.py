"""Functions of one draw in the kernel, with loops that each lane leaves in its own time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from syndemic._numerics.linear import inverse, perron_root, solve_linear
from syndemic._solvers.calls import for_rows, in_lanes
from syndemic._solvers.fused import functions


def collatz(_, first):
    """The steps to reach 1, and the halvings among them, by a loop in a loop."""

    def odd_step(state):
        n, steps, halvings = state
        n, more = lax.while_loop(
            lambda s: s[0] % 2 == 0, lambda s: (s[0] / 2, s[1] + 1), (3 * n + 1, 0)
        )
        return n, steps + 1 + more, halvings + more

    return lax.while_loop(lambda state: state[0] != 1, odd_step, (first, 0, 0))[1:]


def test_nested_loops_give_each_lane_its_own_result():
    steps, halvings = in_lanes(collatz, (), (), np.array([1.0, 3, 7, 9, 27, 97, 5, 871, 11]))
    assert steps.tolist() == [0, 7, 16, 19, 111, 118, 5, 178, 14]
    assert (halvings[4], steps.dtype) == (70, np.int64)


def collatz_of_each(_, firsts):
    return jax.vmap(collatz, (None, 0))((), firsts)[0]


def test_a_loop_under_vmap_ends_for_each_row_in_its_own_time():
    steps = in_lanes(collatz_of_each, (), (), np.array([[1.0, 27, 7], [9, 3, 97]]))
    assert steps.tolist() == [[0, 111, 16], [19, 7, 118]]


def count_to(_, end):
    return lax.while_loop(lambda n: n < end, lambda n: n + 1, 0.0)


def test_a_loop_that_goes_on_too_long_is_left_to_xla(monkeypatch):
    monkeypatch.setattr(functions, "_MOST_INSTRUCTIONS_FOR_A_VECTOR", 1e4)
    assert in_lanes(count_to, (), (), np.array([3.0, np.inf])) is None
    assert for_rows(count_to, (), (), np.array([3.0, 1e5])).tolist() == [3, 1e5]


def algebra(right, matrix):
    return inverse(matrix), solve_linear(matrix, right), perron_root(jnp.abs(matrix))


@pytest.mark.parametrize("size", [2, 11, 45])
def test_linear_algebra_is_the_same_in_the_kernel_and_in_numpy(size):
    random = np.random.default_rng(size)
    matrices = 0.6 * size * np.eye(size) - random.uniform(size=(3, size, size))
    matrices[:, : size // 2, size // 2 :] = 0
    right = random.normal(size=size)
    radii = np.abs(np.linalg.eigvals(np.abs(matrices))).max(axis=1)
    expected = np.linalg.inv(matrices), np.linalg.solve(matrices, right), radii
    ways = [
        zip(
            *((inverse(m), solve_linear(m, right), perron_root(abs(m))) for m in matrices),
            strict=True,
        )
    ]
    ways.append(in_lanes(algebra, (), right, matrices))
    for found in map(list, ways):
        assert not np.array(found[0])[:, : size // 2, size // 2 :].any()
        for ours, truth in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, truth, 1e-8, 1e-14)
