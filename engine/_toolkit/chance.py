"""What sensitivity analysis and studies need of stochastic runs."""

from .._numerics.random import keys_of
from .._results.replicates import DETERMINISTIC, has_replicates
from .._stochastic.evaluator import GIVEN_BY_PATHS, ChanceEvaluator
from .._stochastic.request import ChanceOptions, Unkeyed
