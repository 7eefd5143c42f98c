"""Moving a part of an array, against NumPy's indexing."""

import itertools

import jax
import numpy as np
import pytest
from country import model, reference

from syndemic._model.layout import Field
from syndemic._model.model import bind

AXES = {"age": ("a", "b", "c"), "sex": ("f", "m", "x"), "place": ("p", "q", "r"), "one": ("o",)}
FIELD = Field.of("S", (3, 3, 3, 1), AXES, list(AXES))
WHOLE = np.arange(1.0, 28.0).reshape(FIELD.shape)
PICKS = {
    None: np.s_[:],
    "b": np.s_[1],
    ":-1": np.s_[:-1],
    ":,m": np.s_[:, 1],
    "1:,:2,1:": np.s_[1:, :2, 1:],
    "1:2,:,r": np.s_[1:2, :, 2],
    "c,f,q,o": np.s_[2, 0, 1, 0],
}


@pytest.mark.parametrize("selector", PICKS)
def test_a_part_moves_as_numpy_would_move_it_with_its_axes_in_any_order(selector):
    pick = PICKS[selector]
    for order in itertools.permutations(range(WHOLE[pick].ndim)):
        part, value = FIELD.part(selector).transposed(order), WHOLE[pick].transpose(order)
        alone, changed = np.zeros_like(WHOLE), WHOLE.copy()
        alone[pick], changed[pick] = WHOLE[pick], -WHOLE[pick]
        np.testing.assert_array_equal(part.take(WHOLE), value, strict=True)
        np.testing.assert_array_equal(part.spread(value), alone, strict=True)
        np.testing.assert_array_equal(part.put(WHOLE, -value), changed, strict=True)


def test_the_country_model_and_its_derivative_scatter_nothing():
    """One scatter keeps XLA from compiling a solver's loop as a whole."""
    system = bind(model.build(), {}, model.UNCERTAIN).system
    slopes = jax.grad(lambda *arguments: system.rhs(*arguments).sum(), (0, 1, 2))
    traced = jax.make_jaxpr(slopes)(2000.0, np.ones(system.states.size), system.blank_inputs())
    assert "scatter" not in str(traced)


def test_the_country_model_changes_as_its_reference_does():
    binding = bind(model.build(4, 2))
    ours = jax.jit(binding.system.rhs)
    rhs, y, _ = reference.make(4, 2)
    y = np.random.default_rng(0).uniform(1, 1e4, len(y))
    for t in (1900.0, 1972.5, 2004.0, 2011.3, 2040.0):
        change = ours(t, y[:-2], binding.inputs([]))
        np.testing.assert_allclose(change, rhs(t, y)[:-2], rtol=1e-11)
