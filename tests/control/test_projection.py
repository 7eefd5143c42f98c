"""The projection on bounds and sums, against its optimality condition."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from syndemic.control._problem.region import Region, nearest


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([1, 3]), st.sampled_from([0.3, 3, 100]))
def test_no_allowed_point_is_nearer(seed, sums, distance):
    random = np.random.default_rng(seed)
    normals = random.integers(-1, 3, (sums, 4)).astype(float)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1)
    inside = normals @ random.uniform(size=4)
    least, most = (inside + s * random.choice([0, 0.1, 9], sums) for s in (-1, 1))
    start = 0.5 + distance * random.normal(size=4)
    (x,) = np.asarray(nearest(Region(normals, least, most), start[None]))
    assert ((x >= 0) & (x <= 1)).all()
    assert np.max([least - normals @ x, normals @ x - most]) < 1e-12
    rows, limits = np.vstack([normals, -normals]), np.append(most, -least)
    assert linprog(x - start, rows, limits, bounds=(0, 1)).fun >= (x - start) @ x - 1e-7 * distance
