import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import syndemic as sy
from support import AGE_SEIR, CONTACTS, DECAY, PEOPLE, SIR, sir_flows
from syndemic._numerics.linear import perron_root

root = jax.jit(perron_root)


def with_flows(extra, **others):
    return SIR.replace(flows=lambda t, x, p: sir_flows(t, x, p) | extra(x, p), **others)


def test_a_closed_population_keeps_its_size_and_its_immune():
    mass_action = with_flows(
        lambda x, p: {"infection": sy.Flow("S", "I", p.beta * jnp.maximum(x.I, 0) * x.S, "flu")}
    )
    draws = {"beta": [0.001, 0.002], "initial_R": [0, 300], "initial_I": [1, 38]}
    np.testing.assert_allclose(sy.r0(mass_action, draws=draws)["R0"], [0.763 / 0.45, 1.6 / 0.45])


def test_vaccination_and_waning_settle_first():
    model = with_flows(
        lambda x, p: {
            "vaccination": sy.Flow("S", "R", p.v * x.S),
            "waning": sy.Flow("R", "S", 0.002 * x.R),
        },
        parameters={"v": sy.Parameter(0.006)},
    )
    inspected = sy.next_generation(model)
    np.testing.assert_allclose(inspected["disease_free"], [763 / 4, 0, 763 * 3 / 4], rtol=1e-10)
    assert inspected["F"].item() == pytest.approx(1.7 / 4, rel=1e-10)
    assert inspected["V"].item() == pytest.approx(0.45, rel=1e-12)

    def r0(v):
        return sy.pure.r0(model, parameters={"v": v})["R0"]

    assert jax.grad(r0)(0.006) == pytest.approx(-1.7 / 0.45 * 0.002 / 0.008**2, rel=1e-7)
    assert jax.hessian(r0)(0.006) == pytest.approx(2 * 1.7 / 0.45 * 0.002 / 0.008**3, rel=1e-6)


def test_logistic_growth_reaches_its_capacity_from_a_small_start():
    model = with_flows(
        lambda x, p: {
            "infection": sy.Flow("S", "I", 1e-6 * x.S * x.I, infects="flu"),
            "birth": sy.Flow(None, "S", 0.3 * x.S),
            "crowding": sy.Flow("S", None, 0.3 * x.S**2 / 1e7),
        }
    )
    assert sy.r0(model)["R0"].item() == pytest.approx(10 / 0.45, rel=1e-10)


def test_a_vector_host_cycle():
    def flows(t, x, p):
        humans = x.S + x.I
        return {
            "to_human": sy.Flow("S", "I", p.a * 0.5 * x.V * x.S / humans, infects="malaria"),
            "to_vector": sy.Flow("M", "V", p.a * 0.4 * x.M * x.I / humans, infects="malaria"),
            "recovery": sy.Flow("I", "S", 0.01 * x.I),
            "replacement": sy.Flow("V", "M", 0.1 * x.V),
        }

    start = {"S": 990, "I": 10, "M": 19_500, "V": 500}
    model = sy.Model(flows, start, {"a": 0.3}, infected={"malaria": ["I", "V"]})
    value, slope = jax.value_and_grad(lambda a: sy.pure.r0(model, parameters={"a": a})["R0"])(0.3)
    exact = np.sqrt(20 * 0.3**2 * 0.5 * 0.4 / (0.01 * 0.1))
    assert (value, slope) == pytest.approx((exact, exact / 0.3), rel=1e-10)


def test_age_structure():
    generation = 0.05 / 0.25 * (np.array([0.8, 1, 1.3]) * PEOPLE)[:, None] * CONTACTS / PEOPLE
    exact = np.abs(np.linalg.eigvals(generation)).max()
    assert sy.r0(AGE_SEIR)["R0_flu"].item() == pytest.approx(exact, rel=1e-12)
    inspected = sy.next_generation(AGE_SEIR)
    assert inspected["K"].sel(target="E[65+]", source="I[0-19]") == pytest.approx(generation[2, 0])


def test_imports_are_switched_off_and_reported():
    model = with_flows(
        lambda x, p: {
            "arrivals": sy.Flow(None, "I", 0.1 * x.total()),
            "spillover": sy.Flow("S", "I", 0.01 * x.S),
        }
    )
    with pytest.warns(sy.SyndemicWarning) as caught:
        result = sy.r0(model)
    assert result["R0"].item() == pytest.approx(1.7 / 0.45)
    assert "'arrivals', 'spillover'. R0 is given with the imports off" in result.attrs["notes"]
    assert any("imports off" in str(warning.message) for warning in caught)


def test_an_infected_set_that_is_not_closed_warns():
    open_set = {"TB": ["L_T", "I_T", "L_TH", "I_TH", "A_T"]}
    with pytest.warns(sy.SyndemicWarning, match="'TB' is not closed: 'aids_onset_R_TH'"):
        sy.next_generation(sy.models.get("silva2014").replace(infected=open_set), "TB")


def test_a_population_that_never_settles_has_a_status_and_a_remedy():
    model = with_flows(
        lambda x, p: {
            "birth": sy.Flow(None, "S", p.b * x.total()),
            **{f"death_{name}": sy.Flow(name, None, 0.05 * x[name]) for name in x},
        },
        parameters={"b": sy.Parameter(0.05)},
    )
    with pytest.warns(sy.SyndemicWarning, match="2 no_disease_free_state.*disease_free='initial'"):
        result = sy.r0(model, draws={"b": [0.05, 0.06, 0.04]})
    np.testing.assert_allclose(result["R0"], [3.4, np.nan, np.nan])
    for state, expected in ("initial", 3.4), ({"S": 1, "R": lambda p: 1}, 1.7):
        declared = sy.r0(model.replace(disease_free=state), parameters={"b": 0.06})
        assert declared["R0"].item() == pytest.approx(expected)


def test_an_infection_that_never_ends_has_no_r0():
    with pytest.warns(sy.SyndemicWarning, match="2 no_next_generation"):
        result = sy.r0(SIR, draws={"gamma": [0.5, 0, -1]})
    np.testing.assert_allclose(result["R0"], [3.4, np.nan, np.nan])


def test_a_changing_model_gives_r0_at_each_time_and_says_so():
    with pytest.warns(sy.SyndemicWarning, match="frozen at each time"):
        result = sy.r0(SIR, parameters={"beta": sy.Steps([5], [0.9])}, times=[0, 10])
    np.testing.assert_allclose(result["R0"], [1.7 / 0.45, 2])


def test_r0_needs_infected_sets():
    with pytest.raises(sy.InputError, match="infected sets"):
        sy.r0(DECAY)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    arrays(float, (4, 4), elements=st.sampled_from([0, 0, 0, 0.5, 1, 1, 3.7]), fill=st.nothing()),
    arrays(float, 4, elements=st.sampled_from([1e-2, 1, 1e2])),
)
def test_perron_root_of_sparse_badly_scaled_matrices(matrix, scale):
    # A diagonal similarity keeps the roots. eigvals is only good to 1e-4 where they repeat.
    exact = np.abs(np.linalg.eigvals(matrix)).max()
    assert root(matrix * scale[:, None] / scale) == pytest.approx(exact, rel=1e-7, abs=1e-7)


def test_perron_root_where_eigenvalue_derivatives_break():
    twins = np.diag([2.0, 2.0, 0.0, 0.0])
    np.testing.assert_allclose(np.diag(jax.grad(perron_root)(twins)), [0.5, 0.5, 0, 0])
    assert root(np.diag([2, 2 - 1e-9, 0, 0])) == pytest.approx(2, rel=1e-13)
    assert root(np.roll(np.diag([1.0, 2, 4, 2]), 1, axis=0)) == pytest.approx(2, rel=1e-13)
