"""The shapes of the arrays that pass between the parts.

Batches of draws are NumPy arrays. Inputs have the draws last, where a vector unit wants them, and
results have them first.
"""

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

Varied = Float[np.ndarray, "name draw"]
Recorded = Float[np.ndarray, "draw time recorded"]
WithSlopes = Float[np.ndarray, "draw 1+name time recorded"]
"""The values, and then their derivatives by each varied name."""
Statuses = Int[np.ndarray, " draw"]

Scalar = Float[ArrayLike, ""]
Times = Float[Array | np.ndarray, " time"]
Draw = Float[Array | np.ndarray, " name"]
State = Float[Array, " state"]
States = Float[Array, "state draw"]
Matrices = Float[Array, "state state draw"]
