"""Every method on models, against their closed forms; then saving, findings and figures."""

import io

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import syndemic as sy
from support import AGE_SEIR, AGES, DECAY, SIR
from syndemic import sensitivity
from syndemic.sensitivity import plot

TIMES = np.array([0.0, 1, 2, 4])
DECAY_RANGES = {"k": (0.2, 0.8), "initial_A": sy.LogUniform(50, 200)}
SIR_RANGES = {"beta": (1, 2), "gamma": (0.3, 0.6)}
SIR_REQUEST = {"outputs": ["R0", "prevalence"], "times": TIMES[:3]}
METHODS = {
    "sobol": ("ST", 256),
    "prcc": ("PRCC", 256),
    "morris": ("mu_star", 16),
    "efast": ("ST", 129),
    "dgsm": ("DGSM", 256),
}


@pytest.fixture(scope="module")
def results():
    found = {
        name: getattr(sensitivity, name)(SIR, SIR_RANGES, n=n, **SIR_REQUEST)
        for name, (_, n) in METHODS.items()
    }
    return found | {"elasticities": sensitivity.elasticities(SIR, **SIR_REQUEST)}


@pytest.mark.parametrize("name", METHODS)
def test_a_model_and_its_closed_form_give_the_same_indices(name):
    def exact(p):
        return p.initial_A[:, None] * jnp.exp(-p.k[:, None] * TIMES)

    index, n = METHODS[name]
    ours, theirs = (
        getattr(sensitivity, name)(subject, DECAY_RANGES, outputs="A", times=TIMES, n=n)
        for subject in (DECAY, exact)
    )
    assert ours[index].dims == ("output", "parameter", "time")
    np.testing.assert_allclose(ours[index], theirs[index], rtol=1e-4, atol=1e-5)


def test_r0_is_repeated_over_time_and_is_the_default_output(results):
    plain = sensitivity.sobol(SIR, SIR_RANGES, n=256)
    assert list(plain["output"]) == ["R0_flu"]
    assert "time" not in plain.dims
    exact = sensitivity.sobol(lambda p: p.beta / p.gamma, SIR_RANGES, n=256)
    for at in range(3):
        np.testing.assert_allclose(results["sobol"]["S1_low"][0, :, at], exact["S1_low"][0])
    np.testing.assert_array_equal(results["sobol"]["undefined"], [[0, 0, 0], [1, 0, 0]])


@pytest.mark.parametrize("backend", ["diffrax", "fused"])
def test_solver_noise_is_undefined_but_a_tiny_real_effect_is_not(backend):
    def flows(t, x, p):
        return {
            "cycle": sy.Flow("A", "B", p.k * (1.1 + jnp.sin(p.k * t)) * x.A),
            "back": sy.Flow("B", "A", x.B),
            "apart": sy.Flow("C", None, 0.3 * (1.1 + jnp.sin(3 * t)) * x.C),
        }

    outputs = {"N": lambda t, x, p: x.A + x.B, "tiny": lambda t, x, p: 1e-12 * x.A}
    model = sy.Model(flows, {"A": 100, "B": 0, "C": 1000}, {"k": 1}, outputs=outputs)
    request = {"outputs": ["N", "C", "tiny"], "times": np.linspace(0.1, 10, 100)}
    draws = sensitivity.design({"k": (0.5, 2)}, 1024)
    run = sy.simulate(model, draws=draws, backend=backend, **request)
    assert run["C"].std("draw").max() > 1e-6
    with pytest.warns(sy.SyndemicWarning, match="N, C are undefined"):
        found = sensitivity.sobol(model, {"k": (0.5, 2)}, n=1024, backend=backend, **request)
    assert not found["undefined"].sel(output="tiny").any()
    with pytest.warns(sy.SyndemicWarning, match="N, C are undefined"):
        sensitivity.prcc(run, outputs=["N", "C"])


def test_prcc_of_ranges_of_draws_and_of_a_run_agree(results):
    draws = sensitivity.design(SIR_RANGES, 256, method="lhs").to_frame()
    run = sy.simulate(SIR, draws=draws, **SIR_REQUEST)
    for found in (sensitivity.prcc(SIR, draws=draws, **SIR_REQUEST), sensitivity.prcc(run)):
        xr.testing.assert_allclose(found["PRCC"], results["prcc"]["PRCC"])
    some = sensitivity.prcc(run, outputs="prevalence", times=[2])
    np.testing.assert_allclose(some["PRCC"][0, :, 0], results["prcc"]["PRCC"][1, :, 2])


def test_sobol_takes_a_run_on_its_own_design_only(results):
    draws = sensitivity.design(SIR_RANGES, 256, method="saltelli")
    run = sy.simulate(SIR, draws=draws, **SIR_REQUEST)
    found = sensitivity.sobol(run, SIR_RANGES, n=256)
    xr.testing.assert_allclose(found["S1_low"], results["sobol"]["S1_low"])
    with pytest.raises(sy.InputError, match="draws are not design"):
        sensitivity.sobol(run, SIR_RANGES, n=256, seed=1)


def test_arrays_flatten_to_their_elements():
    ranges = {"susceptibility[65+]": (1, 2), "beta": (0.04, 0.06)}
    request = {"outputs": ["I", "total_I"], "times": [5, 10]}
    found = sensitivity.prcc(AGE_SEIR, ranges, n=128, **request)
    assert list(found["output"]) == [*(f"I[{age}]" for age in AGES), "total_I"]
    draws = sensitivity.design(ranges, 128, method="lhs")
    run = sy.simulate(AGE_SEIR, draws=draws, **request)
    xr.testing.assert_allclose(sensitivity.prcc(run)["PRCC"], found["PRCC"])
    one = sensitivity.prcc(run["I"].sel(age="65+", time=5).to_numpy(), draws=draws)
    np.testing.assert_allclose(found["PRCC"].sel(output="I[65+]", time=5), one["PRCC"][0])


def test_elasticities_of_a_decay():
    found = sensitivity.elasticities(DECAY, list(DECAY_RANGES), outputs="A", times=TIMES)
    np.testing.assert_allclose(found["elasticity"][0], [-0.5 * TIMES, np.ones(4)], atol=1e-6)
    np.testing.assert_allclose(found["derivative"][0, 1], np.exp(-0.5 * TIMES), atol=1e-6)


def test_elasticities_of_r0_follow_ties_and_parameters():
    np.testing.assert_allclose(sensitivity.elasticities(SIR)["elasticity"], [[1, -1]])
    tied = sensitivity.elasticities(SIR, parameters={"beta": lambda p: 9 * p.gamma**3, "gamma": 2})
    assert list(tied["parameter"]) == ["gamma"]
    np.testing.assert_allclose([tied["elasticity"].item(), tied["value"].item()], [2, 36])


def test_elasticities_of_a_mixing_matrix_add_up_to_one():
    found = sensitivity.elasticities(AGE_SEIR, ["contacts", "gamma"])["elasticity"][0]
    assert found["parameter"][1] == "contacts[0-19,20-64]"
    np.testing.assert_allclose([found[:9].sum(), found[9]], [1, -1])


def test_elasticities_of_a_schedules_level_and_time_in_a_wrapped_model():
    model = sy.Model.from_rhs(lambda t, y, p: -p.k * y, {"A": 100}, {"k": 0.5})
    parameters = {"k": sy.Steps(["when"], ["k", "later"]), "when": 1.5, "later": 0.2}
    found = sensitivity.elasticities(model, outputs="A", times=[4], parameters=parameters)
    expected = {"k": -0.5 * 1.5, "when": -0.3 * 1.5, "later": -0.2 * 2.5}
    assert dict(found["elasticity"][0, :, 0].to_series()) == pytest.approx(expected, abs=1e-5)


def test_a_tie_to_a_schedule_has_no_elasticity():
    parameters = {"gamma": sy.Steps([2], ["gamma", 0.9]), "beta": lambda p: 3 * p.gamma}
    with pytest.raises(sy.InputError, match="'beta' changes over time"):
        sensitivity.elasticities(SIR, "beta", outputs="I", times=[5], parameters=parameters)


def test_derivatives_from_a_state_at_rest_are_right_or_flagged():
    def flows(t, x, p):
        return {"in": sy.Flow(None, "A", p.b), "out": sy.Flow("A", None, p.k * x.A)}

    steady = sy.Model(flows, {"A": 100}, {"b": 100, "k": 1})
    with pytest.warns(sy.SyndemicWarning, match="disagree with finite differences"):
        sensitivity.elasticities(steady, outputs="A", times=[50], backend="diffrax")
    found = sensitivity.elasticities(steady, outputs="A", times=[2, 50])["elasticity"][0]
    np.testing.assert_allclose(found, np.outer([1, -1], 1 - np.exp([-2, -50])), atol=1e-7)


def test_derivatives_through_a_jump_in_the_state_are_flagged():
    def flows(t, x, p):
        return {"loss": sy.Flow("A", None, jnp.where(x.A > 50, p.k, 0.1) * x.A)}

    model = sy.Model(flows, {"A": 100}, {"k": 1})
    with pytest.warns(sy.SyndemicWarning, match="disagree with finite differences"):
        sensitivity.elasticities(model, outputs="A", times=[3])


def test_a_zero_has_no_elasticity():
    found = sensitivity.elasticities(DECAY, outputs="B", times=[0, 2])
    np.testing.assert_allclose(found["elasticity"][0, 0], [np.nan, 1 / np.expm1(1)], rtol=1e-6)
    assert found["undefined"].sel(output="B", time=0)
    later = found.assign(undefined=found["undefined"].roll(time=1))
    assert "undefined at time 2: the value is zero" in sensitivity.findings(later)[-1]


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"p": (0.3, 0.55), "q": (0.3, 0.5), "mu": (0.01, 0.02)}, r"q = 0.498, with.*aids_onset"),
        ({"p": (0.7, 0.9), "q": (0.3, 0.5), "mu": (0.01, 0.02)}, "negative.*middle of the ranges"),
        ({"p": (0.5, 1.2)}, "outside the bounds"),
        ({"mu": sy.Normal(0.01, 0.01)}, "outside the bounds"),
        ({"beta_1": (4, 8)}, "Did you mean 'beta1'"),
    ],
)
def test_bad_ranges_are_refused_before_any_solve(ranges, message):
    with pytest.raises(sy.InputError, match=message):
        sensitivity.sobol(sy.models.get("silva2015"), ranges, outputs="R0_TB", n=2**29)


def strain_flows(t, x, p):
    return {
        "catch_a": sy.Flow("S", "A", p.a * x.S * x.A, infects="a"),
        "catch_b": sy.Flow("S", "B", p.b * x.S * x.B, infects="b"),
        "clear_a": sy.Flow("A", "S", x.A),
        "clear_b": sy.Flow("B", "S", x.B),
    }


# Where b > 1, strain b leaves 1 / b susceptible, and the invasion number of a is a / b.
STRAINS = sy.Model(
    strain_flows,
    {"S": 0.9, "A": 0.05, "B": 0.05},
    {"a": 2, "b": 3},
    infected={"a": ["A"], "b": ["B"]},
)


def test_invasion_numbers_and_endemic_outputs():
    def exact(p):
        return {"invasion_a": p.a / p.b, "endemic_S": 1 / p.b}

    ranges, outputs = {"a": (1, 2), "b": (3, 4)}, ["invasion_a", "endemic_S"]
    ours, theirs = (sensitivity.sobol(s, ranges, outputs=outputs, n=64) for s in (STRAINS, exact))
    np.testing.assert_allclose(ours["ST"], theirs["ST"], atol=1e-6)
    local = sensitivity.elasticities(STRAINS, outputs=outputs)
    np.testing.assert_allclose(local["elasticity"], [[1, -1], [0, -1]], atol=1e-6)
    with pytest.raises(sy.SolveError, match=r"no_resident.* where b is 0\.5.*there is no resident"):
        sensitivity.sobol(STRAINS, {"a": (5, 6), "b": (0.5, 4)}, outputs=outputs, n=64)


def test_a_models_task_can_be_sent_to_a_worker(results, monkeypatch):
    def on_a_worker(task, items, settings):
        return map(cloudpickle.loads(cloudpickle.dumps(task)), items)

    monkeypatch.setattr("syndemic.sensitivity._bootstrap.map_tasks", on_a_worker)
    found = sensitivity.sobol(SIR, SIR_RANGES, n=256, **SIR_REQUEST)
    xr.testing.assert_identical(found, results["sobol"])


def test_results_survive_saving(results, tmp_path):
    sy.save(results, tmp_path / "all.nc")
    for name, loaded in sy.load(tmp_path / "all.nc").items():
        xr.testing.assert_identical(loaded, results[name])
        assert sensitivity.findings(loaded) == sensitivity.findings(results[name])


def test_findings_are_computed_from_the_result(results):
    first, second, *_ = sensitivity.findings(results["elasticities"])
    assert first == "R0 depends most on beta (elasticity +1.00) and gamma (-1.00)."
    assert second.startswith("prevalence at time 2 depends most on beta")
    assert results["sobol"]["undefined"].sel(output="prevalence", time=0)
    assert sensitivity.findings(results["sobol"])[-1].startswith("n = 256 was not enough")


@pytest.mark.parametrize("name", [*METHODS, "elasticities"])
def test_figures_show_the_results_own_numbers(results, name):
    found = results[name]
    index = found[METHODS.get(name, ["elasticity"])[0]].sel(output="prevalence")
    figure = plot.bars(found, time=1, top=1)
    assert [axes.get_title("left") for axes in figure.axes] == ["R0", "prevalence at time 1"]
    assert figure.axes[1].patches[0].get_width() == index.sel(parameter="beta", time=1)
    (axes,) = plot.over_time(found).axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), index.sel(parameter="beta"))
    figure.savefig(io.BytesIO())


def test_a_tornado_points_both_ways_on_the_users_axes(results):
    axes = Figure().add_subplot()
    assert plot.tornado(results["prcc"], "R0", ax=axes) is axes.figure
    assert sorted(np.sign([bar.get_width() for bar in axes.patches])) == [-1, 1]
    assert plot.bars(results["prcc"], time=0).axes[1].texts[0].get_text() == "undefined"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda found: plot.tornado(found), "Use plot.bars"),
        (lambda found: plot.bars(found, "prevalance"), "Did you mean 'prevalence'"),
        (lambda found: plot.bars(found, time=1.5), "no time 1.5"),
        (lambda found: plot.over_time(found.isel(time=[0])), "two times"),
        (lambda found: plot.bars(found["ST"]), "Expected a result"),
    ],
)
def test_bad_figures_are_refused(results, draw, message):
    with pytest.raises(sy.InputError, match=message):
        draw(results["sobol"])
