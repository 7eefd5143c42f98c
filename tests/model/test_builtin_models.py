import warnings

import jax
import numpy as np
import pytest

import syndemic as sy
from support import reference

CASES = [
    (name, scenario)
    for name in sy.models.names()
    for scenario in (None, *reference(name)["scenarios"])
]


def case(name, scenario):
    model, expected = sy.models.get(name), reference(name)
    return (
        (model.scenario(scenario), expected["scenarios"][scenario])
        if scenario
        else (model, expected)
    )


def cases_with(key):
    return [
        (name, scenario)
        for name, scenario in CASES
        if scenario is None or key in reference(name)["scenarios"][scenario]
    ]


@pytest.mark.parametrize("name", sy.models.names())
def test_names_and_defaults(name):
    model, expected = case(name, None)
    assert list(model.compartments) == expected["compartments"]
    assert list(model.parameters) == list(expected["defaults"])
    assert dict(model.defaults) == pytest.approx(expected["defaults"], rel=1e-11)
    assert dict(model.initial) == pytest.approx(expected["initial_state"], rel=1e-11)
    assert list(model.scenarios) == list(expected["scenarios"])
    for label, scenario in model.scenarios.items():
        wanted = expected["scenarios"][label]
        assert dict(scenario.parameters) == pytest.approx(wanted["overrides"], rel=1e-11)
        assert (scenario.horizon, scenario.variant) == (wanted["horizon"], wanted.get("variant"))


@pytest.mark.parametrize("backend", ["diffrax", "auto"])
@pytest.mark.parametrize(("name", "scenario"), cases_with("trajectory"))
def test_trajectories(name, scenario, backend):
    model, expected = case(name, scenario)
    path = expected["trajectory"]
    run = sy.simulate(model, path["t"], rtol=1e-11, atol=1e-11, backend=backend)
    states = np.stack([run[compartment] for compartment in model.compartments], axis=1)
    np.testing.assert_allclose(states, path["y"], rtol=1e-7, atol=1e-9)
    for ours, theirs in ("tb_prevalence", "active_tb_prevalence"), ("hiv_prevalence",) * 2:
        np.testing.assert_allclose(run[ours], path[theirs], rtol=1e-7, atol=1e-13)


@pytest.mark.parametrize(("name", "scenario"), cases_with("r0"))
def test_r0(name, scenario):
    model, expected = case(name, scenario)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*imports off")
        result = sy.r0(model)
    for pathogen, value in expected["r0"].items():
        assert float(result[f"R0_{pathogen}"]) == pytest.approx(value, rel=1e-9)
    assert float(result["R0"]) == pytest.approx(max(expected["r0"].values()), rel=1e-9)


def headline(model):
    def outputs(values):
        names = ["R0_TB", "R0_HIV", "tb_prevalence", "hiv_prevalence"]
        run = sy.pure.simulate(
            model,
            [50.0],
            parameters=values,
            outputs=names,
            rtol=1e-10,
            atol=1e-10,
            derivatives="forward",
        )
        return jax.numpy.stack([run[name].reshape(()) for name in names])

    return outputs


@pytest.mark.parametrize("name", sy.models.names())
def test_gradients_match_finite_differences(name):
    model = sy.models.get(name)
    model = model.scenario("beta1_6") if name == "silva2015" else model
    values = {key: model.defaults[key] for key in model.free_parameters}
    steps = 1 + 1e-4 * np.concatenate([np.eye(len(values)), -np.eye(len(values))])
    draws = {key: value * steps[:, at] for at, (key, value) in enumerate(values.items())}
    names = ["R0_TB", "R0_HIV", "tb_prevalence", "hiv_prevalence"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*imports off")
        found = sy.sensitivity.elasticities(model, outputs=names, times=50, rtol=1e-10)
        run = sy.simulate(model, 50, draws=draws, outputs=names, rtol=1e-12, atol=1e-12)
    up, down = np.stack([run[n].values.ravel() for n in names], 1).reshape(2, len(values), -1)
    ways = [found["derivative"].sel(output=names, parameter=list(values)).squeeze().to_numpy().T]
    if name == "silva2015":
        # The pure call takes far longer to compile, and is the same code for any model.
        slopes = jax.jit(jax.jacfwd(headline(model)))(values)
        ways.append(np.stack([slopes[key] for key in values]))
    for slopes in ways:
        scaled = slopes * np.array([*values.values()])[:, None]
        np.testing.assert_allclose(scaled / up, (up - down) / 2e-4 / up, rtol=1e-5, atol=1e-5)


def test_reverse_gradients_are_finite_over_the_workload():
    model = sy.models.get("silva2015").scenario("beta1_6")
    factors = np.random.default_rng(0).uniform(0.75, 1.25, (27, 256))
    factors[:, :128] = np.where(factors[:, :128] < 1, 0.75, 1.25)
    draws = {k: model.defaults[k] * f for k, f in zip(model.free_parameters, factors, strict=True)}

    def total(values):
        names = ["R0_TB", "R0_HIV", "tb_prevalence", "hiv_prevalence"]
        run = sy.pure.simulate(model, [50.0], parameters=values, outputs=names)
        return sum(run[name].sum() for name in names)

    slopes = jax.jit(jax.vmap(jax.grad(total)))(draws)
    assert all(np.isfinite(slope).all() for slope in slopes.values())
    assert (slopes["beta1"] > 0).all()
