"""The five built-in models, against an independent implementation and against SciPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import support
import syndemic as sy

NAMES = ["kaur2014", "momoh2019", "roeger2009", "silva2014", "silva2015"]
BACKWARD = sy.models.get("momoh2019").scenario("no_immigration")
BACKWARD = BACKWARD.replace(parameters={"beta1": 1.3, "c": 15})


def cases(name, key):
    """Each scenario that has reference values. Ties are worked out, so that all compile once."""
    model, reference = sy.models.get(name), support.reference(name)
    yield model, dict(model.defaults), reference
    for scenario, expected in reference["scenarios"].items():
        if key in expected:
            variant = model.scenarios[scenario].variant
            values = dict(model.scenario(scenario).defaults)
            yield model.variant(variant) if variant else model, values, expected


@pytest.mark.parametrize("name", NAMES)
def test_every_equilibrium_and_its_stability(name):
    for model, values, reference in cases(name, "equilibria"):
        found, expected = sy.equilibria(model, parameters=values), reference["equilibria"]
        assert [kind.lower() for kind in found["kind"].values] == [e["kind"] for e in expected]
        assert list(found["stable"].values) == [e["stable"] for e in expected]
        states = found[list(model.compartments)].to_dataarray().T
        np.testing.assert_allclose(states, [e["y"] for e in expected], rtol=1e-8)
        leading = np.c_[found["eigenvalue_real"][:, 0], abs(found["eigenvalue_imag"][:, 0])]
        wanted = [e["leading_eigenvalue"] for e in expected]
        np.testing.assert_allclose(leading, wanted, rtol=1e-6, atol=1e-10)
        assert found["residual"].max() < 1e-13
        for invader, numbers in reference.get("invasion", {}).items():
            if numbers:
                resident = ~found["present"].sel(pathogen=invader) & found["present"].any(
                    "pathogen"
                )
                at = found.isel(equilibrium=resident.values)
                assert at[f"invasion_{invader}"].item() == pytest.approx(numbers["number"])
                assert at[f"growth_rate_{invader}"].item() == pytest.approx(numbers["growth_rate"])


@pytest.mark.parametrize("name", NAMES)
def test_every_invasion_number_in_one_batch(name):
    models, values, references = zip(*cases(name, "invasion"), strict=True)
    assert set(models) == {models[0]}
    draws = {parameter: [row[parameter] for row in values] for parameter in values[0]}
    found = sy.invasion(models[0], draws=draws)
    expected = np.array(
        [
            [(r["invasion"][n] or {"number": np.nan})["number"] for r in references]
            for n in ("TB", "HIV")
        ]
    )
    np.testing.assert_allclose([found["invasion_TB"], found["invasion_HIV"]], expected, rtol=1e-8)
    vacant = np.isnan(expected).any(axis=0)
    np.testing.assert_array_equal(found["status"], vacant * sy.Status.NO_RESIDENT)


def test_roeger2009_keeps_tb_with_its_r0_below_one():
    model = sy.models.get("roeger2009")
    found = sy.equilibria(model, parameters=model.scenario("fig5b").defaults)
    assert found["invasion_TB"][found["kind"] == "disease_free"] == pytest.approx(0.957614)
    stable = found.isel(equilibrium=found["stable"])
    assert stable["kind"].item() == "coexistence"
    assert stable["x"].item() == pytest.approx(0.0142071, rel=1e-5)


def momoh_beta1(force, p=BACKWARD.defaults):
    """The beta1 of the TB-only state with I_T / N = force, solved by hand."""

    def gap(beta1):
        leaving = (p["kappa"] + p["mu"]) * (p["r"] + p["d_T"] + p["mu"]) / p["kappa"]
        susceptible = (p["mu"] + p["d_T"] * force) / (p["mu"] + beta1 * force)
        treated = p["r"] * force / (p["mu"] + p["alpha"] * p["c"] * force)
        return beta1 * susceptible + p["alpha"] * p["c"] * treated - leaving

    return brentq(gap, 0, 100, xtol=1e-14)


def test_momoh2019_bifurcates_backward():
    result = sy.bifurcation(BACKWARD, "beta1", (0.2, 2))
    fold, threshold = result.points.itertuples()
    assert (threshold.kind, threshold.direction) == ("transcritical", "backward")
    assert threshold.value == pytest.approx(1.3 / 0.926375, rel=1e-6)
    assert threshold.a == pytest.approx(0.000108634, rel=1e-5)
    lowest = minimize_scalar(momoh_beta1, bounds=(0.001, 0.1), options={"xatol": 1e-10})
    assert (fold.kind, fold.value) == ("fold", pytest.approx(lowest.fun, rel=1e-9))
    endemic = result.dataset.isel(step=result["tb_prevalence"] > 0)
    np.testing.assert_allclose(
        [momoh_beta1(f) for f in endemic["tb_prevalence"].values], endemic["value"]
    )
    above = endemic["tb_prevalence"] - result["tb_prevalence"][fold.step]
    np.testing.assert_array_equal(endemic["stable"][above != 0], above[above != 0] > 0)


def test_momoh2019_has_two_endemic_states_below_its_threshold():
    found = sy.equilibria(BACKWARD)
    assert list(found["kind"].values) == ["disease_free", "TB_only", "TB_only"]
    assert list(found["stable"].values) == [True, False, True]
    assert found["I_T"][2] == pytest.approx(3925.92, rel=1e-6)
    assert [momoh_beta1(f) for f in found["tb_prevalence"].values[1:]] == pytest.approx([1.3, 1.3])


def test_momoh2019_settles_where_its_initial_state_leads():
    draws = {"initial_L_T": np.geomspace(100, 20_000, 60)}
    settled = sy.simulate(BACKWARD, draws=draws, outputs="endemic_I_T")["endemic_I_T"]
    late = sy.simulate(BACKWARD, [8000], draws=draws, outputs="I_T", rtol=1e-10, atol=1e-10)
    assert set(np.round(settled.values)) == {0, 3926}
    np.testing.assert_allclose(settled, late["I_T"][:, 0], atol=1e-5)


def test_silva2014_bifurcates_forward_against_its_paper():
    model = sy.models.get("silva2014")
    points = sy.bifurcation(model, "beta1", (0, 12)).points
    assert list(points["direction"]) == ["forward"] * 3
    assert list(points["on"]) == ["HIV_only", "disease_free", "TB_only"]
    critical = support.reference("silva2014")["invasion"]["TB"]["critical_beta"]
    assert list(points["value"][:2]) == pytest.approx([critical, 6 / 1.39239157], rel=1e-8)
    assert points["a"][1] == pytest.approx(-0.000424687, rel=1e-5)

    hiv_only = sy.submodel(model, "HIV")
    assert hiv_only.compartments == ("S", "R_T", "I_H", "A")
    (point,) = sy.bifurcation(hiv_only, "beta2", (0.01, 0.1)).points.itertuples()
    assert (point.a, point.b) == pytest.approx((-2.30919e-06, 1.05988), rel=1e-5)
