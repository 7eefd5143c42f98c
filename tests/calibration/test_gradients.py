"""Derivatives of the log-likelihood against finite differences, over whole priors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from support import SIR
from syndemic import calibration
from syndemic.calibration._problem.log_likelihood import in_reverse
from syndemic.calibration._problem.options import settings_of

PRIORS = {
    "beta": (0.2, 3),
    "initial_I": (0.1, 30),
    "lockdown": (2, 12),
    "beta_after": (0, 1),
    "scale_up": (1, 14),
    "reported": (0.05, 1),
    "spread": (0, 1),
    "lead": (0, 3),
    # Also keeps the means clear of rounding error, which would swamp the finite differences.
    "imported": (0, 0.1),
}
SCHEDULES = {
    "beta": sy.Steps(["lockdown"], ["beta_after"]),
    "gamma": sy.Ramp(["scale_up", 15], [0.3, 2]),
}
DAYS = np.arange(1.0, 21.0)
CASES = np.round(40 * np.exp(-((DAYS - 7) ** 2) / 20))
NOISE = calibration.NegativeBinomial(overdispersion="spread")
PROBLEM = calibration.Problem(
    SIR,
    calibration.Series(
        "incidence_flu", DAYS, CASES, NOISE, period=1, reporting="reported", offset="imported"
    ),
    PRIORS,
    parameters=SCHEDULES,
    time_shift="lead",
)


def log_likelihood(point, **options):
    return PROBLEM.log_likelihood(dict(zip(PRIORS, point, strict=True)), **options)


@pytest.fixture(params=["as chosen", "in reverse"])
def value_and_gradient(request):
    if request.param == "as chosen":
        return jax.value_and_grad(log_likelihood)
    return functools.partial(in_reverse, PROBLEM._solver(settings_of({})).task, PROBLEM._data)


def test_gradients_over_the_prior_with_schedule_times_and_a_start_date(value_and_gradient):
    low, high = np.transpose(list(PRIORS.values()))
    steps = 1e-5 * np.diag(high - low)
    for point in np.random.default_rng(0).uniform(low, high, (40, len(PRIORS))):
        ahead, behind = (
            np.array([log_likelihood(point + h, rtol=1e-13, atol=1e-16) for h in sign * steps])
            for sign in (1, -1)
        )
        _, gradient = value_and_gradient(point)
        slack = 1e-4 * np.abs(ahead - behind).max()
        np.testing.assert_allclose(2 * steps @ gradient, ahead - behind, rtol=1e-3, atol=slack)


def test_gradients_are_finite_in_every_corner(value_and_gradient):
    corners = np.random.default_rng(0).integers(2, size=(60, len(PRIORS)))
    for corner in corners:
        point = np.array(
            [ends[at] for ends, at in zip(PRIORS.values(), corner, strict=True)], float
        )
        value, gradient = value_and_gradient(point)
        assert np.isfinite([value, *gradient]).all()


def test_what_cannot_be_solved_is_impossible_and_flat(value_and_gradient):
    value, gradient = value_and_gradient(np.array([-1, 1, 5, 0.5, 5, 0.5, 0.1, 1.0, 0]))
    assert value == -jnp.inf
    assert not gradient.any()


def test_the_problems_model_keeps_its_schedules():
    values = {"beta": 2.0, "lockdown": 4.0, "beta_after": 0.25, "scale_up": 5.0}
    draws = {name: [value] for name, value in values.items()}
    run = sy.simulate(PROBLEM.model, [3, 10], draws=draws, outputs=["beta", "gamma"])
    assert run["beta"].to_numpy().tolist() == [[2, 0.25]]
    assert run["gamma"].to_numpy()[0] == pytest.approx([0.3, 1.15])
