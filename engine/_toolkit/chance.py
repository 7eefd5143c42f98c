"""What sensitivity analysis and studies need of stochastic runs."""

from .._numerics.random import keys_of
from .._stochastic.evaluator import ChanceEvaluator
from .._stochastic.request import ChanceOptions, Unkeyed
