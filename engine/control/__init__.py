"""Optimal control: how parameters should change over time to minimise a cost."""

from ._constraints import Budget, Limit, Sum
from ._optimize import optimize
from ._plan import Plan

__all__ = ["Budget", "Limit", "Plan", "Sum", "optimize"]
