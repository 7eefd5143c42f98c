"""Lowered expressions give what JAX gives, on every instruction set."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.scipy import special
from solvers.fused.targets import TARGETS

from syndemic._solvers.fused.compiler import program as programs
from syndemic._solvers.fused.compiler.expressions import joined, read, uniform, where
from syndemic._solvers.fused.compiler.lowering import lower
from syndemic._solvers.fused.compiler.native import Executable, compile_program, host
from syndemic._solvers.fused.compiler.nodes import Nodes, Unsupported
from syndemic._solvers.fused.compiler.primitives import ON_ARRAYS
from syndemic._solvers.fused.compiler.program import Program, lane

AWKWARD = [0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-300, 709.5, -800.0, 1e22, np.inf, -np.inf, np.nan]
SHARED = np.linspace(-1, 2, 12) ** 3


@pytest.fixture(autouse=True)
def _nodes():
    with Nodes():
        yield


def run(program, target, **buffers):
    call, work = Executable(compile_program(program, target, {}), target).prepared(**buffers)
    call()
    return work


def program_of(function, size, count, target):
    program = Program(target.width, ["rows", "shared", "out"])
    first, x = program.variables(), program.variables(size)
    row = first + lane()
    values = joined(jax.tree.leaves(lower(function, x, uniform("shared", range(len(SHARED))))))
    results = program.variables(len(values))
    with program.routine("main"), program.while_any(row < count):
        program.assign((x, read("rows", row * size + np.arange(size))))
        program.assign((results, values))
        program.write("out", row * len(values), results)
        program.assign((first, first + target.width))
    return program, len(values)


def natively(function, rows, target):
    """`function(row, SHARED)` for each row, with its leaves laid end to end."""
    program, width = program_of(function, rows.shape[1], len(rows), target)
    out = np.full((len(rows), width), -7.0)
    run(program, target, rows=rows.copy(), shared=SHARED, out=out)
    return out


def assert_matches_jax(function, rows, rtol=1e-13, atol=1e-14):
    leaves = jax.tree.leaves(jax.jit(jax.vmap(function, (0, None)))(rows, SHARED))
    expected = np.hstack([np.asarray(leaf, float).reshape(len(rows), -1) for leaf in leaves])
    for name, target in TARGETS.items():
        found = natively(function, rows, target)
        wrong = np.argwhere(~np.isclose(found, expected, rtol, atol, equal_nan=True))
        assert not [(name, j, rows[i], found[i, j], expected[i, j]) for i, j in wrong[:20]]


def test_elementwise_functions_match_even_at_nan_and_infinity():
    names = """negative abs sqrt floor ceil round trunc sign square exp expm1 log log1p log2 log10
        sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh cbrt isfinite isnan
        isinf reciprocal"""
    unary = [getattr(jnp, name) for name in names.split()]
    unary += [jax.nn.sigmoid, jax.nn.softplus, jax.nn.relu, special.erf, special.erfc, lax.rsqrt]
    unary += [special.gammaln, lambda a: special.digamma(jnp.clip(a, -30, 1e30) + 0.125)]
    unary += [lax.round, lambda a: a**3, lambda a: a**-2, lambda a: a**2.0, lambda a: a**0.7]
    unary += [lambda a: a.astype(jnp.int32), lambda a: a.astype(bool), lambda a: jnp.clip(a, 0, 1)]
    names = """add subtract multiply divide power minimum maximum fmin fmod mod arctan2 less
        less_equal greater greater_equal equal not_equal logical_and logical_or logical_xor
        heaviside logaddexp"""
    binary = [getattr(jnp, name) for name in names.split()]
    binary += [lambda a, b: lax.clamp(-1.0, a, b), lambda a, b: jnp.where(a > b, a, 2.0)]

    def everything(x, shared):
        return [f(x[0]) for f in unary], [f(x[0], x[1]) for f in binary]

    pairs = [(a, b) for a in AWKWARD for b in AWKWARD]
    rows = np.vstack([pairs, np.random.default_rng(0).normal(0, 3, (100, 2))])
    assert_matches_jax(everything, rows, rtol=2e-13)


@pytest.mark.parametrize("target", TARGETS)
def test_vectorised_functions_are_good_to_four_units_in_the_last_place(target):
    random = np.random.default_rng(1)
    x = random.choice([-1, 1], 60_000) * 10 ** random.uniform(-12, 7, 60_000)
    x = np.concatenate([x, random.uniform(-750, 750, 20_000), np.arange(-999, 999) * np.pi / 2])
    positive = np.concatenate(
        [10 ** random.uniform(-320, 308, len(x) - 9999), np.linspace(0.5, 2, 9999)]
    )

    def functions(row, shared):
        return [f(row[0]) for f in (jnp.exp, jnp.expm1, jnp.tanh, jnp.sin, jnp.cos)], jnp.log(
            row[1]
        )

    with np.errstate(over="ignore"):
        exact = [f(x) for f in (np.exp, np.expm1, np.tanh, np.sin, np.cos)] + [np.log(positive)]
    found = natively(functions, np.column_stack([x, positive]), TARGETS[target])
    np.testing.assert_array_max_ulp(found, np.column_stack(exact), 4)


def test_remainders_are_exact():
    random = np.random.default_rng(5)
    y = random.choice([0.1, -0.3, 7.0, 2 * np.pi], 4000)
    x = y * np.round(random.normal(size=4000) * 10 ** random.uniform(0, 19, 4000))
    for target in TARGETS.values():
        found = natively(lambda row, _: lax.rem(*row), np.column_stack([x, y]), target)
        np.testing.assert_array_equal(found[:, 0], np.fmod(x, y))


def test_array_operations_match():
    order = np.array([4, 0, 0, 2])

    def arrays(x, shared):
        m, contacts = x.reshape(2, 3), shared.reshape(4, 3)
        return (
            (contacts @ x[:3], m.T @ m, x @ x, jnp.outer(x[:2], x[3:]), jnp.linalg.norm(x)),
            (jnp.einsum("ab,cb->ca", m, contacts), jnp.einsum("ab,ab->b", m, m), jnp.trace(m)),
            (m.sum(0), m.prod(1), m.min(), m.max(1), x.mean(), (m > 0).any(0), (m > 0).all(1)),
            (jnp.cumsum(m, 1), lax.cumprod(x, reverse=True), lax.cummax(x), lax.cummin(x)),
            (x[::-2], x[order], m[:, order[1:]], jnp.roll(x, 2), jnp.diff(x), jnp.tile(m, (2, 1))),
            (jnp.pad(m, ((1, 0), (0, 2))), lax.pad(x, 9.0, [(-1, 1, 1)]), jnp.diag(x[:2])),
            (jnp.stack([x, -x], 1), jnp.split(x, [1, 4]), jnp.unstack(m), jnp.tril(m), x[:0].sum()),
            (x.at[order].add(x[:4]), m.at[1].set(5.0), m.at[:, 1].multiply(x[0]), x.at[9].set(1)),
            (x.at[order].min(0.1), x.at[order].max(x[1]), x.at[1:3].subtract(x[5])),
            (lax.dynamic_update_slice(x, x[:2], [5]), jax.ops.segment_sum(x[:4], order, 5)),
            ((m > 0) @ (m > 0).T, jnp.polyval(np.ones(70), jnp.tanh(x[0]))),
            (jnp.repeat(x, 2), jax.nn.softmax(x), jnp.polyval(x, x[0]), jnp.kron(x[:2], x[2:4])),
            (m.argmax(1), x.argmin(), jnp.round(x).argmax()),
        )

    assert_matches_jax(arrays, np.random.default_rng(2).normal(size=(13, 6)), atol=1e-13)


def test_computed_indices_and_control_flow_match():
    knots, table = np.linspace(-4, 4, 12), np.sqrt(np.arange(40.0))

    def lookups(x, shared):
        t, at = x[0], jnp.floor(3 * x[0]).astype(int)
        searches = [jnp.searchsorted(knots, t, side) for side in ("left", "right")]
        return (
            (jnp.interp(t, knots, shared), jnp.interp(x, knots, table[:12]), searches),
            (
                jnp.interp(t, knots, shared * x[1], left=-1.0),
                jnp.interp(t, knots, shared, period=9),
            ),
            (shared[at], x[at], jnp.asarray(table)[at], shared.reshape(6, 2)[at], shared[::-1][at]),
            (
                jnp.take(shared, at),
                jnp.take_along_axis(x[None], at[None, None], 1),
                at // 2,
                at % 7,
            ),
            (lax.dynamic_slice(shared, [at], [3]), at.astype(jnp.int8) * 50),
            (x.at[at].set(7.0), x.at[at].add(x[1]), lax.dynamic_update_slice(x, shared[:2], [at])),
            (jnp.outer(x, x)[at, 1 - at], x.at[jnp.stack([at, 1])].multiply(x[:2])),
            lax.cond(t > 0, jnp.log, lambda v: -v, t),
            lax.switch(at, [jnp.sin, jnp.cos, jnp.tanh], x[1]),
            lax.fori_loop(0, 3, lambda i, v: v * x[1] + i, 1.0),
            lax.scan(lambda c, v: (c * x[1] + v, c), 0.0, x, reverse=True),
            (jax.jit(jax.checkpoint(jnp.tanh))(t), jax.grad(lambda v: v * jnp.sin(v))(x[1])),
        )

    t = np.concatenate([np.random.default_rng(3).uniform(-6, 6, 60), knots, [np.nan, 1e9, -1e9]])
    assert_matches_jax(lookups, np.column_stack([t, np.linspace(0, 2, len(t)), -t]), atol=1e-13)


SMOOTH_UNARY = [jnp.sin, jnp.cos, jnp.tanh, jax.nn.sigmoid, jnp.abs, jnp.cumsum, jnp.flip]
SMOOTH_UNARY += [lambda a: jnp.exp(-a * a), lambda a: jnp.log(1 + a * a), lambda a: a - a.mean()]
SMOOTH_UNARY += [lambda a: (1 + a * a) ** 0.3, lambda a: jnp.interp(a, SHARED, SHARED[::-1])]
SMOOTH_BINARY = [jnp.add, jnp.subtract, jnp.multiply, jnp.minimum, jnp.maximum]
SMOOTH_BINARY += [lambda a, b: a / (1 + b * b), lambda a, b: jnp.where(a > 0, a * b, 0.0)]
SMOOTH_BINARY += [lambda a, b: jnp.outer(a, b) @ a / 9, lambda a, b: a.at[1].add(b[0])]

trees = st.recursive(
    st.integers(0, 3),
    lambda inner: (
        st.tuples(st.sampled_from(SMOOTH_UNARY), inner)
        | st.tuples(st.sampled_from(SMOOTH_BINARY), inner, inner)
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(trees, min_size=4, max_size=4))
def test_random_expressions_match(forest):
    def function(x, shared):
        def value(tree):
            if isinstance(tree, int):
                return (x[:3], x[3:], shared[4:7], jnp.array([0.0, 1.0, -0.5]))[tree]
            return tree[0](*map(value, tree[1:]))

        return [value(tree) for tree in forest]

    assert_matches_jax(function, np.random.default_rng(4).normal(size=(13, 6)), 1e-11, 1e-11)


def strata(x, shared):
    """Like a stratified model: mixing, ageing, a mask, and values that differ by stratum."""
    people = x.reshape(-1, 6)
    ages = np.arange(len(people))
    mixing = np.exp(-np.abs(ages[:, None] - ages) / 3)
    force = mixing @ (people[:, 1] / (1 + jnp.abs(people).sum(axis=1)))
    caught = (force * (ages % 3 > 0))[:, None] * people * shared[:6]
    older = jnp.roll(people, 1, axis=0).at[0].set(0) - people
    return (
        caught + older * jnp.exp(-people),
        jnp.min(caught),
        jnp.where(people > 0, people, 1) ** 0.3,
    )


def test_loops_give_what_jax_gives():
    assert_matches_jax(strata, np.random.default_rng(6).normal(size=(13, 6 * 23)), atol=1e-13)


def test_code_hardly_grows_with_the_strata():
    small, large = (str(program_of(strata, 6 * n, 1, host())[0]).count("\n") for n in (32, 256))
    assert large < 1.5 * small


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 2**32))
def test_an_assignment_in_loops_sees_only_old_values(seed):
    random, size = np.random.default_rng(seed), 2 * programs._MOST_TARGETS_WRITTEN_OUT
    a, b = random.integers(size, size=(2, size))
    kinds, start = random.integers(4, size=size), random.normal(size=size)

    def new(x, choose):
        own = choose(kinds == 0, x * 2, x[a])
        return choose(kinds < 2, own, choose(kinds == 2, x[a] * x[b], x - x[a] * x[b]))

    program = Program(host().width, ["start"])
    x = program.variables(size)
    with program.routine("main"):
        program.assign((x, uniform("start", range(size))))
        program.assign((x, new(x, where)))
    np.testing.assert_allclose(run(program, host(), start=start)[:, 0], new(start, np.where), 1e-12)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (jnp.sort, "'sort'"),
        (lambda x: lax.while_loop(lambda v: v < 1, lambda v: v + 1, x[0]), "'while'"),
        (lambda x: x.astype(jnp.float32) * 3, "float32"),
        (lambda x: x * 1j, "complex"),
        (lambda x: x.astype(int) & 3, "'and' on int64"),
        (lambda x: x.at[0].apply(jnp.sin), "'scatter'"),
        (lambda x: jax.random.normal(jax.random.key(0)), "random"),
        (lambda x: jnp.ones((6000, 6000)) * x[0], "too large"),
    ],
)
def test_what_cannot_be_lowered_is_named(function, named):
    with pytest.raises(Unsupported, match=named):
        lower(function, uniform("shared", range(3)))


def test_a_primitive_whose_parameters_have_changed_is_refused(monkeypatch):
    monkeypatch.setitem(ON_ARRAYS, "reduce_sum", lambda x, renamed, **_: x)
    with pytest.raises(Unsupported, match="'reduce_sum' in an unknown form"):
        lower(jnp.sum, uniform("shared", range(3)))


def test_buffers_are_checked_before_the_call():
    program = Program(host().width, ["given", "out"])
    results = program.variables(1)
    with program.routine("main"):
        program.assign((results, uniform("given", 2)))
        program.write("out", lane(), results)
    frozen = np.zeros(1)
    frozen.flags.writeable = False
    for bad in (np.zeros(2), np.zeros(3, np.float32), np.zeros(6)[::2]):
        with pytest.raises(ValueError, match="given must be 3 or more contiguous float64"):
            run(program, host(), given=bad, out=np.zeros(1))
    with pytest.raises(ValueError, match="writeable"):
        run(program, host(), given=np.zeros(3), out=frozen)
    memory = np.zeros(9)
    run(program, host(), given=np.arange(3.0), out=memory[:1])
    assert memory.tolist() == [2] + [0] * 8
