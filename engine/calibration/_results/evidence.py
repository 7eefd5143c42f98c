"""Models compared by how probable each makes the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..._base.errors import InputError, warn
from .estimates import Posterior


def compare(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Rank models by their evidence: the likelihood of the data, averaged over the priors.

    The evidence falls as a prior is widened over values that the data rule out, so it judges a
    model together with its priors.

    Args:
        posteriors: By name, each from `sample(..., method="smc")` on the same data.

    Returns:
        A row for each, the best first: `log_evidence` and its standard `error`; `bayes_factor`,
        by which the best is more probable; and `probability`, if all were equally so beforehand.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> posteriors = {}
        >>> for name, high in {"narrow": 1, "wide": 2}.items():
        ...     problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0, high)})
        ...     posteriors[name] = sy.calibration.sample(problem, method="smc")
        >>> round(sy.calibration.compare(posteriors)["bayes_factor"].max())
        2
    """
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise InputError("compare needs two posteriors or more, as {name: posterior}.")
    for name, posterior in posteriors.items():
        if not isinstance(posterior, Posterior) or posterior.log_evidence is None:
            raise InputError(f"{name!r} has no evidence. Use calibration.sample(method='smc').")
    (first, one), *others = posteriors.items()
    for name, other in others:
        if not np.array_equal(np.sort(one["observed"]), np.sort(other["observed"])):
            raise InputError(f"{first!r} and {name!r} were fitted to different data. Use the same.")
        if one.attrs["measures"] != other.attrs["measures"]:
            warn(
                f"{first!r} and {name!r} treat the data differently, as counts, as measurements "
                "or as target ranges. Their evidences are then in different units."
            )
    logs = np.array([posterior.log_evidence for posterior in posteriors.values()], float)
    with np.errstate(over="ignore"):
        table = {
            "log_evidence": logs,
            "error": [posterior.attrs["log_evidence_error"] for posterior in posteriors.values()],
            "bayes_factor": np.exp(logs.max() - logs),
            "probability": special.softmax(logs),
        }
    ranked = pd.DataFrame(table, pd.Index(list(posteriors), name="model"))
    return ranked.sort_values("log_evidence", ascending=False)
