"""The gradient of a likelihood with many unknowns, which is taken in reverse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from country import calibration as country
from country import inputs, reference
from scipy import stats

import support
import syndemic as sy
from syndemic import calibration
from syndemic.calibration._problem.log_likelihood import in_reverse
from syndemic.calibration._problem.options import settings_of


def test_the_country_model_against_finite_differences_of_its_reference():
    problem, known = country.problem(), support.reference("country_gradient")
    run = reference.run(**known["point"])
    means = [run[s.output][s.times.astype(int) - inputs.START] for s in problem.series]
    observed = np.concatenate([s.values for s in problem.series])
    exact = stats.lognorm.logpdf(observed, country.SIGMA, scale=np.concatenate(means)).sum()
    value, gradient = jax.value_and_grad(problem.log_likelihood)(known["point"])
    assert value == pytest.approx(exact, rel=1e-6)
    assert {n: float(g) for n, g in gradient.items()} == pytest.approx(known["gradient"], rel=1e-4)


TIMES = np.array([1.0, 2.0, 3.0])
LEFT = np.array([250.0, 170.0, 120.0])
GROUPS = 40
RATES = {f"k[{group}]": (0.0, 2.0) for group in range(4)}


def decay(share):
    """Four groups decay at fitted rates. The others are empty."""

    def flows(t, x, p):
        return {"loss": sy.Flow("A", None, p.k * x.A * share(p.k[0] * x.A))}

    start = np.where(np.arange(GROUPS) < 4, 100.0, 0.0)
    model = sy.Model(flows, {"A": start}, {"k": np.ones(GROUPS)}, axes={"group": range(GROUPS)})
    problem = calibration.Problem(
        model, calibration.Series("total_A", TIMES, LEFT, calibration.Normal(5.0)), RATES
    )
    return lambda point: problem.log_likelihood(dict(zip(RATES, point, strict=True)))


def exact_decay(rates):
    left = 100 * jnp.exp(-rates[:, None] * TIMES).sum(axis=0)
    return jax.scipy.stats.norm.logpdf(LEFT, left, 5.0).sum()


POINTS = np.array([[0.1, 0.4, 0.7, 1.0], [0.5, 0.2, 1.5, 0.3]])


def test_a_discarded_zero_over_zero_spoils_no_derivative():
    likelihood = decay(lambda people: jnp.where(people > 0, people / people, 0.0))
    unsolvable = [1.0, -1.0, 1.0, 1.0]
    batched = jax.jit(jax.vmap(jax.value_and_grad(likelihood)))
    values, gradients = batched(np.array([*POINTS, unsolvable]))
    np.testing.assert_allclose(values[:2], jax.vmap(exact_decay)(POINTS), rtol=1e-6)
    np.testing.assert_allclose(gradients[:2], jax.vmap(jax.grad(exact_decay))(POINTS), rtol=1e-5)
    assert values[2] == -np.inf
    assert not gradients[2].any()
    assert "callback" not in batched.lower(np.array([*POINTS, unsolvable])).as_text()


@pytest.mark.parametrize("transform", [lambda f: f, jax.jacfwd, jax.hessian])
def test_other_transforms_work_too(transform):
    found = transform(decay(jnp.ones_like))(POINTS[0])
    np.testing.assert_allclose(found, transform(exact_decay)(POINTS[0]), rtol=1e-5)


def test_a_model_that_jax_cannot_reverse_still_has_a_gradient():
    def one(people):
        return jax.lax.while_loop(lambda x: x.max() > 1, lambda x: jnp.minimum(x, 1), people + 2)

    gradient = jax.grad(decay(one))(POINTS[0])
    np.testing.assert_allclose(gradient, jax.grad(exact_decay)(POINTS[0]), rtol=1e-5)


def test_a_lost_trough_the_time_of_a_switch_and_a_start_date():
    def flows(t, x, p):
        return {"new": sy.Flow(None, "I", p.growth * x.I), "end": sy.Flow("I", None, p.rate * x.I)}

    growth = sy.Steps(["lifted"], [0.0, "later"])
    model = sy.Model(flows, {"I": 10}, {"rate": 1.0, "lifted": 30, "later": 2.0, "growth": growth})
    priors = {"rate": (0.5, 2), "lifted": (20, 40), "later": (1, 3), "lead": (0, 2)}
    times, seen = np.array([60.0, 62.0]), np.array([20.0, 90.0])
    series = calibration.Series("I", times, seen, calibration.LogNormal(0.5))
    problem = calibration.Problem(model, series, priors, time_shift="lead")

    def exact(point):
        rate, lifted, later, lead = point
        logs = np.log(10) + later * (times + lead - lifted) - rate * (times + lead)
        return jnp.sum(jax.scipy.stats.norm.logpdf(np.log(seen), logs, 0.5) - np.log(seen))

    point = np.array([1.01, 30.5, 2.0, 0.7])
    value, gradient = in_reverse(problem._solver(settings_of({})).task, problem._data, point)
    assert value == pytest.approx(float(exact(point)), rel=1e-5)
    np.testing.assert_allclose(gradient, jax.grad(exact)(point), rtol=1e-5)
