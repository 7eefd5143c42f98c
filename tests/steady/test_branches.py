"""The search, continuation and sub-models, on models with known answers."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from steady.small_models import MEASLES, RIVALS, measles_prevalence

import support
import syndemic as sy


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(0.2, 6), st.floats(0.2, 6), st.floats(0.1, 2))
def test_two_strains_have_exactly_their_equilibria(a, b, takeover):
    a, b = a + 0.00123, b + 0.00456  # Off the thresholds, which hypothesis would seek out.
    found = sy.equilibria(RIVALS, parameters={"beta_a": a, "beta_b": b, "takeover": takeover})
    both = np.linalg.solve([[a, 0, -takeover * b], [b, takeover * b, 0], [1, 1, 1]], [1, 1, 1])
    states = [[1, 0, 0], [1 / a, 1 - 1 / a, 0], [1 / b, 0, 1 - 1 / b], both]
    expected = 1000 * np.array([state for state in states if min(state) >= 0])
    np.testing.assert_allclose(found[["S", "A", "B"]].to_dataarray().T, expected, rtol=1e-8)
    assert found["hyperbolic"].all()
    assert found["stable"].sum() == 1
    assert found.sizes["mode"] == 2


def test_an_outbreak_model_gives_one_flagged_state_of_its_continuum(tmp_path):
    found = sy.equilibria(support.SIR)
    assert found[["S", "I", "R"]].to_dataarray().values.ravel() == pytest.approx([763, 0, 0])
    assert not found["stable"].item()
    assert not found["hyperbolic"].item()
    assert "no proof" in found.attrs["notes"]
    assert sy.equilibria(support.SIR, parameters={"beta": 0.3})["stable"].item()
    sy.save(found, tmp_path / "found.nc")
    assert sy.load(tmp_path / "found.nc").identical(found)


def test_a_forward_threshold_whose_disease_free_state_moves():
    def flows(t, x, p):
        return {
            "birth": sy.Flow(None, "S", p.births),
            "infection": sy.Flow("S", "I", 0.01 * x.S * x.I, infects="flu"),
            "death_S": sy.Flow("S", None, 0.5 * x.S),
            "death_I": sy.Flow("I", None, 2 * x.I),
        }

    model = sy.Model(flows, {"S": 50, "I": 1}, {"births": 50}, infected={"flu": "I"})
    result = sy.bifurcation(model, "births", (1, 500))
    (point,) = result.points.itertuples()
    # w = (-4, 1) and v = (0, 1), and S = 2 * births.
    assert (point.value, point.a, point.b) == pytest.approx((100, -0.08, 0.02))
    endemic = result.dataset.isel(step=result["kind"] == "endemic")
    np.testing.assert_allclose(endemic["I"], (endemic["value"] - 100) / 2, atol=1e-7)
    assert (endemic["value"].min(), endemic["value"].max()) == pytest.approx((100, 500))


def test_a_threshold_at_the_foot_of_a_wide_range():
    result = sy.bifurcation(MEASLES, "beta", (0, 5000))
    assert list(result.points["value"]) == pytest.approx([12.02], rel=1e-9)
    endemic = result.dataset.isel(step=result["kind"] == "endemic")
    expected = measles_prevalence(endemic["value"])
    np.testing.assert_allclose(endemic["prevalence"], expected, atol=1e-12)


def test_branches_switch_at_each_invasion_threshold(tmp_path):
    result = sy.bifurcation(RIVALS, "beta_b", (0.5, 4))
    # a is driven out where 4 / b = 1 + 0.8 (b - 1).
    expected = [1, 1 / 0.85, max(np.roots([0.8, 0.2, -4]))]
    assert list(result.points["value"]) == pytest.approx(expected, rel=1e-9)
    assert list(result.points["on"]) == ["disease_free", "a_only", "b_only"]
    assert result["branch"].max() == 3
    sy.save(result, tmp_path / "branches.nc")
    assert repr(sy.load(tmp_path / "branches.nc")) == repr(result)
    lines = sy.plot.bifurcation(result, "B").axes[0].lines
    solid = sorted(line.get_xdata().min() for line in lines if line.get_linestyle() == "-")
    assert solid == pytest.approx([0.5, *expected[1:]])


def test_the_hopf_point_of_rosenzweig_and_macarthur():
    def rhs(t, y, p):
        eaten = y[0] * y[1] / (1 + y[0])
        return [y[0] * (1 - y[0] / p.K) - eaten, eaten - 0.5 * y[1]]

    model = sy.Model.from_rhs(rhs, {"prey": 1, "predator": 1}, {"K": 2})
    with pytest.warns(sy.SyndemicWarning, match="no infected sets"):
        threshold, hopf = sy.bifurcation(model, "K", (0.5, 5)).points.itertuples()
    assert (threshold.kind, threshold.value) == ("transcritical", pytest.approx(1, rel=1e-9))
    assert (hopf.kind, hopf.value) == ("hopf", pytest.approx(3, rel=1e-9))
    assert hopf.period == pytest.approx(2 * np.pi * np.sqrt(6))


def test_a_closed_loop_of_equilibria_is_traced_once():
    model = sy.Model.from_rhs(lambda t, y, p: 1 - (y - 3) ** 2 - p.k**2, {"y": 3}, {"k": 0})
    with pytest.warns(sy.SyndemicWarning, match="no infected sets"):
        points = sy.bifurcation(model, "k", (-2, 2)).points
    assert list(points["kind"]) == ["fold", "fold"]
    assert list(points["value"]) == pytest.approx([-1, 1], rel=1e-9)


def test_a_wrapped_closed_population_bifurcates_in_its_own_size():
    def rhs(t, y, p):
        return jnp.array([-1, 1]) * (0.01 * y[0] - 1) * y[1]

    model = sy.Model.from_rhs(rhs, {"S": 50, "I": 2}, infected={"flu": "I"})
    result = sy.bifurcation(model, "initial_S", (10, 300))
    assert list(result.points["value"]) == pytest.approx([98])
    np.testing.assert_allclose(result["S"] + result["I"], result["value"] + 2)


def test_age_groups_have_one_threshold_and_one_endemic_state():
    def flows(t, x, p):
        return support.age_flows(t, x, p) | {"waning": sy.Flow("R", "S", 0.01 * x.R)}

    model = support.AGE_SEIR.replace(flows=flows)
    result = sy.bifurcation(model, "beta", (0.001, 0.5))
    mixing = np.array([0.8, 1.0, 1.3])[:, None] * support.CONTACTS
    assert list(result.points["value"]) == pytest.approx([0.25 / max(np.linalg.eigvals(mixing))])
    end = result.dataset.isel(step=(result["value"] == 0.5) & result["stable"])
    late = sy.simulate(model, [5000], parameters={"beta": 0.5}, outputs="I", rtol=1e-10)
    np.testing.assert_allclose(end["I"], late["I"], rtol=1e-6)


def strain_flows(t, x, p):
    return {
        "infection_a": sy.Flow("S", "I[a]", p.beta[0] * x.S * x.I[0] / x.total(), infects="a"),
        "infection_b": sy.Flow("S", "I[b]", p.beta[1] * x.S * x.I[1] / x.total(), infects="b"),
        "recovery": sy.Flow("I", "S", x.I),
        "arrival": sy.Flow(None, "I", jnp.array([0.0, 1.0])),
    }


def test_a_submodel_empties_part_of_an_array():
    model = sy.Model(
        strain_flows,
        {"S": 90, "I": [10, 5]},
        {"beta": [2, 3]},
        axes={"strain": ["a", "b"]},
        infected={"a": "I[a]", "b": "I[b]"},
    )
    found = sy.equilibria(sy.submodel(model.replace(parameters={"beta[a]": 4}), "a"))
    np.testing.assert_allclose(found["I"], [[0, 0], [75, 0]])


def test_a_submodel_follows_the_full_model_without_the_other_pathogen():
    def rhs(t, y, p):
        a, b = p.beta * y[0] * y[1], 2 * p.beta * y[0] * y[2]
        return [y[1] + y[2] - a - b, a - y[1], b - y[2]]

    infected = {"a": "A", "b": "B"}
    wrapped = sy.Model.from_rhs(rhs, {"S": 9, "A": 1, "B": 1}, {"beta": 0.3}, infected=infected)
    for model in (RIVALS, wrapped):
        alone = sy.simulate(sy.submodel(model, "b"), [1, 5], outputs=["S", "B"])
        full = sy.simulate(model, [1, 5], parameters={"initial_A": 0}, outputs=["S", "B"])
        np.testing.assert_allclose(
            alone[["S", "B"]].to_dataarray(), full[["S", "B"]].to_dataarray(), 1e-5
        )


def test_the_phase_plane_keeps_the_population_of_a_closed_model():
    model = RIVALS.replace(outputs={"N": lambda t, x, p: x.total()})
    lines = sy.plot.phase_plane(model, "B", "N", n=5).axes[0].lines
    assert len(lines) == 5 + 1 + 4
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in lines]), 1000)


SEASONAL = RIVALS.replace(parameters={"beta_a": sy.Steps([5], [2])})
PLANE = {"beta_b": (1, 2), "takeover": (0, 1)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sy.equilibria(SEASONAL), "does not change over time"),
        (lambda: sy.invasion(SEASONAL), "does not change over time"),
        (lambda: sy.pure.invasion(SEASONAL), "does not change over time"),
        (lambda: sy.persistence(SEASONAL, PLANE), "does not change over time"),
        (lambda: sy.simulate(SEASONAL, outputs="endemic_A"), "does not change over time"),
        (lambda: sy.bifurcation(SEASONAL, "beta_b", (1, 2)), "does not change over time"),
        (lambda: sy.invasion(support.DECAY), "needs the model's infected sets"),
        (lambda: sy.submodel(support.DECAY, "flu"), "needs the model's infected sets"),
        (lambda: sy.invasion(MEASLES), "second pathogen"),
        (lambda: sy.submodel(RIVALS, "c"), "Unknown pathogen"),
        (lambda: sy.bifurcation(RIVALS, "beta", (1, 2)), "Unknown parameter"),
        (lambda: sy.bifurcation(RIVALS, "beta_b", (2, 1)), "low below high"),
        (lambda: sy.bifurcation(RIVALS, "takeover", (-1, 1)), "outside the bounds"),
        (lambda: sy.bifurcation(RIVALS, "beta_b", (-1, 1)), "a flow is negative"),
        (lambda: sy.persistence(RIVALS, {"beta_a": (1, 2)}), "exactly two"),
        (lambda: sy.plot.bifurcation(RIVALS), "result of sy.bifurcation"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sy.InputError, match=message):
        call()


def test_a_range_without_a_bifurcation_says_so():
    with pytest.warns(sy.SyndemicWarning, match="No bifurcation was found"):
        assert sy.bifurcation(MEASLES, "beta", (20, 30)).points.empty


def test_a_model_without_an_equilibrium_says_so():
    model = sy.Model(lambda t, x, p: {"growth": sy.Flow(None, "y", 1 + x.y)}, {"y": 1})
    with pytest.raises(sy.SolveError, match="No equilibrium"):
        sy.equilibria(model)
    with pytest.warns(sy.SyndemicWarning, match="no_stable_equilibrium"):
        assert np.isnan(sy.simulate(model, outputs="endemic_y")["endemic_y"])
