"""`endemic_<output>` and `invasion_<pathogen>`, against closed forms."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw
from steady.small_models import MEASLES, RINGS, RIVALS, measles_prevalence, rival_invasion

import support
import syndemic as sy
from syndemic import sensitivity


def prevalence(beta, seed, **options):
    draws = dict(zip(("beta", "initial_I"), np.broadcast_arrays(beta, seed), strict=True))
    return sy.simulate(MEASLES, draws=draws, outputs="endemic_prevalence", **options)


@pytest.mark.parametrize("backend", ["auto", "diffrax"])
def test_near_the_threshold_and_after_deep_troughs(backend):
    gaps = 10.0 ** -np.arange(1, 8)
    beta = 12.02 * np.r_[0, 1 - gaps, 1, 1 + gaps, 2, 5, 18, 40]
    run = prevalence(beta, 1.0, backend=backend)
    assert not run["status"].any()
    np.testing.assert_allclose(run["endemic_prevalence"], measles_prevalence(beta), rtol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(0.2, 30), st.floats(-9, 6))
def test_any_seed_reaches_the_endemic_state(r0, seed):
    found = prevalence([12.02 * r0], 10**seed)["endemic_prevalence"].item()
    assert found == pytest.approx(measles_prevalence(12.02 * r0), rel=1e-8, abs=1e-15)


def test_a_trough_too_deep_for_floating_point():
    values = {"gamma": 365, "mu": 0.0125}
    r0 = np.array([1.2, 2, 15])
    found = prevalence(r0 * 365.0125, 1.0, parameters=values)["endemic_prevalence"]
    np.testing.assert_allclose(found, 0.0125 / 365.0125 * (1 - 1 / r0), rtol=1e-8)


def test_a_pathogen_absent_at_the_start_stays_absent():
    found = prevalence(120.0, [0.0, 1.0])["endemic_prevalence"]
    np.testing.assert_allclose(found, [0, measles_prevalence(120)], rtol=1e-10)


def test_a_draw_does_not_depend_on_its_neighbours():
    beta = np.random.default_rng(0).uniform(5, 40, 100)
    np.testing.assert_array_equal(
        prevalence(beta, 1.0)["endemic_prevalence"][7],
        prevalence(beta[7:8], 1.0)["endemic_prevalence"][0],
    )


def test_the_options_for_devices_give_the_same_answers():
    for options in ({"precision": "float32"}, {"device": jax.devices("cpu")}):
        found = prevalence([6.0, 30.0], 1.0, **options)["endemic_prevalence"]
        np.testing.assert_allclose(found, [0, measles_prevalence(30)], rtol=1e-9)


def test_too_few_steps_give_a_status_and_no_root():
    with pytest.warns(sy.SyndemicWarning, match="no_stable_equilibrium"):
        run = prevalence([120.0], 1.0, max_steps=20)
    assert np.isnan(run["endemic_prevalence"]).all()


def test_sensitivity_methods_take_endemic_outputs():
    slopes = sensitivity.elasticities(MEASLES, ["beta", "initial_I"], outputs="endemic_prevalence")
    np.testing.assert_allclose(slopes["elasticity"][0], [12.02 / (120 - 12.02), 0], atol=1e-9)
    ranges = {"beta": (15, 30), "initial_I": (1, 9)}
    indices = sensitivity.sobol(MEASLES, ranges, outputs="endemic_prevalence", n=128)
    np.testing.assert_allclose(indices["ST"][0], [1, 0], atol=0.05)


def final_size(beta):
    r0 = beta / 0.45
    return 763 + 763 / r0 * lambertw(-r0 * 762 / 763 * np.exp(-r0)).real


def test_an_outbreak_ends_at_its_own_final_size():
    beta = np.array([0.1, 0.44, 0.45, 0.46, 1.7, 9])
    run = sy.simulate(support.SIR, draws={"beta": beta}, outputs=["endemic_R", "endemic_I"])
    np.testing.assert_allclose(run["endemic_R"], final_size(beta), rtol=1e-7)
    np.testing.assert_array_equal(run["endemic_I"], 0)


def test_a_final_size_has_its_derivative():
    def size(beta):
        return sy.pure.simulate(support.SIR, parameters={"beta": beta}, outputs="endemic_R")

    slope = jax.grad(lambda beta: size(beta)["endemic_R"])(0.9)
    assert slope == pytest.approx((final_size(0.9001) - final_size(0.8999)) / 2e-4, rel=1e-6)


def test_an_age_structured_outbreak_ends_where_a_long_run_does():
    run = sy.simulate(support.AGE_SEIR, [3000], outputs=["R", "endemic_R"], rtol=1e-10)
    np.testing.assert_allclose(run["endemic_R"], run["R"][0], rtol=1e-7)


def test_a_cycle_is_flagged_even_beside_a_stable_point():
    # At mu = -0.5 the unstable cycle has radius 0.5412. At mu = 0.2 the origin repels.
    draws = {"mu": [-0.5, -0.5, 0.2, -1.05], "initial_u": [0.54, 0.542, 0.1, 1.5]}
    with pytest.warns(sy.SyndemicWarning, match="2 of 4 draws"):
        run = sy.simulate(RINGS, draws=draws, outputs="endemic_u", max_steps=2000)
    cycles = sy.Status.NO_STABLE_EQUILIBRIUM
    np.testing.assert_array_equal(run["status"], [0, cycles, cycles, 0])
    np.testing.assert_array_equal(run["endemic_u"], [0, np.nan, np.nan, 0])


def test_invasion_numbers_in_a_closed_population():
    a, b = np.random.default_rng(0).uniform(0.3, 5, (2, 200))
    found = sy.invasion(RIVALS, draws={"beta_a": a, "beta_b": b})
    np.testing.assert_allclose([found["invasion_a"], found["invasion_b"]], rival_invasion(a, b))
    np.testing.assert_array_equal(found["status"], ((a < 1) | (b < 1)) * sy.Status.NO_RESIDENT)


def test_a_resident_missing_from_the_initial_state_is_seeded():
    found = sy.invasion(RIVALS, parameters={"initial_A": 0}, draws={"beta_a": [4], "beta_b": [1.5]})
    assert found["invasion_b"].item() == pytest.approx(rival_invasion(4, 1.5)[1])


def test_invasion_numbers_have_derivatives_beside_an_undefined_one():
    def invasion_b(beta):
        values = {"beta_a": beta[0], "beta_b": beta[1]}
        return sy.pure.invasion(RIVALS, parameters=values)["invasion_b"]

    points = np.array([[4, 1.5], [2, 0.5]])
    expected = [[-b * 0.2 / a**2, 0.8 + 0.2 / a] for a, b in points]
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(invasion_b)))(points), expected)


def test_who_persists_follows_the_invasion_numbers(tmp_path):
    result = sy.persistence(RIVALS, {"beta_a": (0.3, 5), "beta_b": (0.3, 3)}, n=24)
    a, b = np.meshgrid(result["beta_a"], result["beta_b"], indexing="ij")
    into_b, into_a = rival_invasion(a, b)
    has_a, has_b = (a > 1) & ~(into_b < 1), np.where(a > 1, into_a > 1, b > 1)
    kinds = np.array(["disease_free", "a_only", "b_only", "coexistence"])[has_a + 2 * has_b]
    assert len(set(kinds.ravel())) == 4
    np.testing.assert_array_equal(result["kind"], kinds)
    sy.save(result, tmp_path / "map.nc")
    assert sy.load(tmp_path / "map.nc").identical(result)
    labels = [text.get_text() for text in sy.plot.persistence(result).legends[0].texts]
    assert {"coexistence", "R0_a = 1", "invasion_b = 1"} <= set(labels)


def test_critical_values():
    found = sy.critical_value(
        RIVALS, "beta_b", (0.1, 3), output="invasion_b", draws={"beta_a": [2, 4]}
    )
    np.testing.assert_allclose(found["value"], [1 / 0.9, 1 / 0.85], rtol=1e-11)
    assert found["rising"].all()
    found = sy.critical_value(MEASLES, "gamma", (1, 500))
    assert (found["value"].item(), found["rising"].item()) == (pytest.approx(119.98), False)
    with pytest.raises(sy.InputError, match=r"R0 does not pass 1 .* between 2\.399 and 117\.6"):
        sy.critical_value(MEASLES, "gamma", (1, 50))
    with pytest.warns(sy.SyndemicWarning, match="no_crossing"):
        found = sy.critical_value(
            RIVALS, "beta_b", (0.1, 1.15), output="invasion_b", draws={"beta_a": [2, 4]}
        )
    np.testing.assert_allclose(found["value"], [1 / 0.9, np.nan])
