"""A failure names its real cause."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import interp1d

import syndemic as sy
from support import BLOW_UP, DECAY
from syndemic import calibration, sensitivity


def outbreak(contact, initial=None, **parameters):
    def flows(t, x, p):
        return {
            "infection": sy.Flow("S", "E", contact(x, p) * x.S / 1000),
            "onset": sy.Flow("E", "I", 0.3 * x.E),
            "recovery": sy.Flow("I", "R", 0.2 * x.I),
        }

    return sy.Model(flows, initial or {"S": 999, "E": 1, "I": 0, "R": 0}, parameters)


@pytest.mark.parametrize("backend", ["fused", "diffrax"])
def test_a_blow_up_and_its_time(backend):
    with pytest.warns(
        sy.SyndemicWarning, match=r"at k = 2, 'y' blows up near time 0\.(5|49999)"
    ) as said:
        sy.simulate(BLOW_UP, [1, 5], draws={"k": [0.1, 2]}, backend=backend)
    assert "max_steps" not in str(said[0].message)


def test_other_analyses_name_it_too():
    ranges, ask = {"k": (2, 4)}, {"outputs": "y", "times": [1]}
    series = calibration.Series("y", [1], [1], calibration.Normal(1))
    for analysis in (
        lambda: sensitivity.sobol(BLOW_UP, ranges, n=2, max_steps=300, **ask),
        lambda: calibration.fit(calibration.Problem(BLOW_UP, series, ranges), starts=2),
    ):
        with pytest.raises(sy.SolveError, match="'y' blows up near time"):
            analysis()


def test_a_switch_that_chatters():
    def flows(t, x, p):
        contact = jnp.where(x.I > 1000, 0.1, 0.5)
        return {
            "infection": sy.Flow("S", "I", contact * x.S * x.I / x.total()),
            "recovery": sy.Flow("I", "R", 0.2 * x.I),
        }

    model = sy.Model(flows, {"S": 1e5, "I": 10, "R": 0})
    with pytest.warns(
        sy.SyndemicWarning,
        match=r"switch on the state in 'infection' chatters at time .*sigmoid",
    ):
        sy.simulate(model, [50, 100, 200])


@pytest.mark.parametrize("contact", [lambda x, p: x.I**-0.1, lambda x, p: x.E * x.I / (x.I + x.R)])
def test_an_undefined_rate_names_its_flow_and_what_is_empty(contact):
    with pytest.warns(
        sy.SyndemicWarning, match="'infection' is NaN or infinite from time 0; with 'I', 'R' empty"
    ):
        sy.simulate(outbreak(contact), [5])


def test_a_power_of_an_empty_compartment_fits():
    model, days = outbreak(lambda x, p: p.beta * x.I**p.a, beta=0.6, a=0.9), np.arange(5, 61, 5)
    series = calibration.Series(
        "I", days, sy.simulate(model, days)["I"].values, calibration.Normal(1)
    )
    fit = calibration.fit(
        calibration.Problem(model, series, {"beta": (0.1, 2), "a": (0.5, 1.2)}), starts=8
    )
    assert fit.parameters == pytest.approx({"beta": 0.6, "a": 0.9}, rel=1e-4)


def test_a_root_has_a_gradient_from_empty_and_survives_dying_out():
    model = outbreak(lambda x, p: p.beta * jnp.sqrt(x.I), beta=0.6)

    def final(beta, end=30.0):
        return sy.pure.simulate(model, [end], parameters={"beta": beta}, rtol=1e-9)["R"][0]

    assert jax.grad(final)(0.6) == pytest.approx(
        float(final(0.601) - final(0.599)) / 0.002, rel=1e-4
    )
    assert sy.simulate(model, [1e4], parameters={"beta": 50})["R"].item() == pytest.approx(1000)


def test_starts_that_all_fail_in_a_range_of_many_powers_of_ten():
    def flows(t, x, p):
        return {
            "infection": sy.Flow("S", "I", p.beta * x.S * x.I),
            "recovery": sy.Flow("I", None, 0.4 * x.I),
        }

    model, days = sy.Model(flows, {"S": 1.4e9, "I": 1}, {"beta": 1e-9}), np.arange(12)
    series = calibration.Series("I", days, np.exp(0.7 * days), calibration.LogNormal(0.1))
    with pytest.raises(sy.SolveError, match=r"powers of ten.*sy.LogUniform\(1e-11, 0.1\)"):
        calibration.fit(calibration.Problem(model, series, {"beta": (0, 0.1)}), starts=8)
    advised = calibration.Problem(model, series, {"beta": sy.LogUniform(1e-11, 0.1)})
    assert calibration.fit(advised).parameters["beta"] == pytest.approx(1.1 / 1.4e9, rel=1e-4)


@pytest.mark.parametrize("value", [lambda s: 0.5 * s, interp1d([0, 1], [1, 2]), np.exp])
def test_a_function_that_may_be_meant_for_time(value):
    for call in (
        lambda: DECAY.replace(parameters={"k": sy.Parameter(value)}),
        lambda: sy.simulate(DECAY, [1], parameters={"k": value}),
    ):
        with pytest.raises(sy.InputError, match=r"lambda t, p.*sy\.Interpolated"):
            call()


def test_greek_names_that_python_normalises():
    lunate, plain = "\u03f5", "\u03b5"
    # After a dot, Python reads the first as the second.
    flows = eval(f"lambda t, x, p: {{'out': sy.Flow('A', None, p.{lunate} * x.A)}}")
    model = sy.Model(flows, {"A": 1}, {lunate: 0.5})
    assert sy.simulate(model, [1])["A"].item() == pytest.approx(np.exp(-0.5))
    run = sy.simulate(model, [1], draws={plain: [1.0]})
    assert run["A"].item() == pytest.approx(np.exp(-1), rel=1e-5)
    with pytest.warns(sy.SyndemicWarning, match="a parameter of each name"):
        sy.Model(flows, {"A": 1}, {lunate: 0.5, plain: 1})
