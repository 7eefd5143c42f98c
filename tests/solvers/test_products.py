"""Matrix products written out as sums, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from syndemic._solvers.diffrax.products import with_products_as_sums

SUMMED = ["ij,j->i", "j,ji->i", "ij,jk->ik", "ji,kj->ik", "i,i->", "ijk,kjl->il", "jik,lmj->iklm"]


@pytest.mark.parametrize("copies", [8, 4096])
@pytest.mark.parametrize("subscripts", [*SUMMED, "ij,ij->i"])
def test_a_product_keeps_its_value_and_only_a_small_one_is_written_out(subscripts, copies):
    random, operands = np.random.default_rng(0), subscripts.partition("->")[0].split(",")
    a, b = (random.uniform(size=(3,) * len(axes)) for axes in operands)

    def written_out(a, b):
        product = jax.jit(lambda a, b: jnp.einsum(subscripts, a, b))
        return with_products_as_sums(product, copies, a, b)

    np.testing.assert_allclose(written_out(a, b), np.einsum(subscripts, a, b), rtol=1e-14)
    is_kept = "dot_general" in str(jax.make_jaxpr(written_out)(a, b))
    assert is_kept == (copies == 4096 or subscripts not in SUMMED)
