"""Each analysis on a stratified model with a history, against a reference in SciPy."""

import functools

import jax
import numpy as np
import pytest
from country import calibration as fitting
from country import inputs, reference
from country.model import OUTPUTS, build

import syndemic as sy
from syndemic import calibration, sensitivity

YEARS = np.arange(inputs.START, inputs.END + 1.0)
NAMES = ["beta", "detect_2000", "seed"]


@functools.cache
def differences(name):
    """Each output's derivative by the log of a value."""
    above, below = (
        reference.run(**{name: inputs.SCALARS[name] * np.exp(h)}) for h in (1e-4, -1e-4)
    )
    return {output: (above[output] - below[output]) / 2e-4 for output in OUTPUTS}


def test_a_sweep_of_768_compartments():
    run = sy.simulate(build(16, 2), YEARS, draws={"beta": [9.0, 12.0]}, outputs=OUTPUTS)
    assert run.attrs["backend"] == "fused"
    assert reference.error(run.isel(draw=1), reference.run(16, 2, beta=12.0)) < 1e-5


def test_stiff_draws():
    run = sy.simulate(build(), YEARS, draws={"treatment_end": [2.0, 400.0]}, outputs=OUTPUTS)
    assert run.attrs["retried"] == 1
    ask = {"parameters": {"treatment_end": 400.0}, "outputs": OUTPUTS, "max_steps": 10**5}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("syndemic._solvers.solver._PATIENCE", np.inf)
        explicit = sy.simulate(build(), YEARS, rtol=1e-9, **ask)
    assert explicit.attrs["retried"] == 0
    assert reference.error(run.isel(draw=1), {n: explicit[n].values for n in OUTPUTS}) < 1e-5


def test_elasticities():
    found = sensitivity.elasticities(build(), NAMES, outputs=OUTPUTS, times=YEARS)
    assert found.attrs["backend"] == "fused"
    for name in NAMES:
        slopes = inputs.SCALARS[name] * found["derivative"].sel(parameter=name)
        ours = {output: slopes.sel(output=output) for output in OUTPUTS}
        assert reference.error(ours, differences(name)) < 1e-5


def test_the_gradient_of_the_likelihood_in_the_kernel():
    series = fitting.observations()
    problem = calibration.Problem(build(), series, {n: fitting.RANGES[n] for n in NAMES})
    function = jax.value_and_grad(lambda values: problem.log_likelihood(values, backend="fused"))
    point, truth = {name: inputs.SCALARS[name] for name in NAMES}, reference.run()
    _, gradient = function(point)
    for name in NAMES:
        expected = 0
        for each in series:
            rows = each.times.astype(int) - inputs.START
            mean, slope = truth[each.output][rows], differences(name)[each.output][rows]
            expected += np.sum(np.log(each.values / mean) * slope / mean) / fitting.SIGMA**2
        assert point[name] * gradient[name] == pytest.approx(expected, rel=1e-4)
    twice = {name: np.array([1.1 * value, value]) for name, value in point.items()}
    assert jax.jit(jax.vmap(function))(twice)[1]["beta"][1] == pytest.approx(
        float(gradient["beta"]), 1e-12
    )


def test_thresholds_and_the_endemic_state():
    model = build(frozen=True)
    truth = reference.r0() | {f"endemic_{n}": v for n, v in reference.endemic().items()}
    found = sy.simulate(model, outputs=[*truth, "invasion_TB", "invasion_HIV"])
    for name, value in truth.items():
        assert found[name] == pytest.approx(value, rel=1e-7)
    states = sy.equilibria(model, starts=8).set_index(equilibrium="kind")
    assert states["stable"].to_series().loc[lambda stable: stable].index.tolist() == ["coexistence"]
    both = states.sel(equilibrium="coexistence")
    assert both["tb_incidence"] == pytest.approx(truth["endemic_tb_incidence"], rel=1e-7)
    for invader, resident in (("TB", "HIV"), ("HIV", "TB")):
        there = states[f"invasion_{invader}"].sel(equilibrium=f"{resident}_only")
        assert found[f"invasion_{invader}"] == pytest.approx(float(there), rel=1e-8)
