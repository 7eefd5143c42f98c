"""Where the linearisation does not tell how a small seed grows, R0 is mended or says so."""

import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy


def sir(force, extra=lambda x: {}, people=1000.0, **others):
    def flows(t, x, p):
        return {
            "infection": sy.Flow("S", "I", 0.5 * force(x, p) * x.S / people, infects="flu"),
            "recovery": sy.Flow("I", "R", 0.2 * x.I),
            **extra(x),
        }

    initial = {"S": 0.999 * people, "I": 0.001 * people, "R": 0, "W": 0}
    return sy.Model(flows, initial, {"a": 1}, infected={"flu": ["I"]}, **others)


@pytest.mark.parametrize("people", [1, 1e6])
@pytest.mark.parametrize(
    "force", [lambda x, p: jnp.maximum(x.I, 1e-12) ** p.a, lambda x, p: x.I * jnp.tanh(x.I / 1e-9)]
)
def test_a_guard_is_seen_through(force, people):
    with pytest.warns(sy.SyndemicWarning, match="A guard") as said:
        assert sy.r0(sir(force, people=people))["R0"].item() == pytest.approx(2.5, rel=1e-5)
    assert len(said) == 1


def test_the_matrices_are_those_of_the_seed_too():
    model = sir(lambda x, p: jnp.maximum(x.I, 1e-12) ** p.a)
    with pytest.warns(sy.SyndemicWarning, match="A guard"):
        assert sy.next_generation(model)["F"].item() == pytest.approx(0.5)
    assert sy.pure.r0(model)["R0"] == pytest.approx(2.5)


def test_a_power_law_in_any_one_draw():
    model, powers = sir(lambda x, p: x.I**p.a), np.ones(100)
    np.testing.assert_allclose(sy.r0(model, draws={"a": powers})["R0"], 2.5)
    powers[-1] = 0.97
    with pytest.warns(sy.SyndemicWarning) as said:
        found = sy.r0(model, draws={"a": powers})["R0"]
    assert "no finite R0" in str(said[0].message)
    assert np.flatnonzero(np.isnan(found)).tolist() == [99]
    powers[-1] = 1.03
    with pytest.warns(sy.SyndemicWarning, match="does not tell how an outbreak grows.*a = 1.03"):
        sy.r0(model, draws={"a": powers})


@pytest.mark.parametrize(
    "force", [lambda x, p: (x.I + 1e-9) ** 0.9, lambda x, p: jnp.maximum(x.I, 1e-12) ** 0.9]
)
def test_a_guarded_power_law(force):
    with pytest.warns(sy.SyndemicWarning, match=f"causes {0.9 * 2.5 * 1e-3**-0.1:.4g} more"):
        sy.r0(sir(force))


@pytest.mark.parametrize(
    "force",
    [
        lambda x, p: x.I / (1 + 0.5 * x.I),
        lambda x, p: x.I * 1000 / (x.total() + 1e-9),
        lambda x, p: 1 - jnp.exp(-x.I),
    ],
)
def test_saturation_and_a_guarded_population_are_harmless(force):
    assert sy.r0(sir(force))["R0"].item() == pytest.approx(2.5, rel=1e-10)


@pytest.mark.parametrize("in_water", [0, 5])
def test_an_infectious_class_that_is_not_listed(in_water):
    def water(x):
        return {"shedding": sy.Flow(None, "W", 10 * x.I), "decay": sy.Flow("W", None, 0.25 * x.W)}

    model = sir(lambda x, p: x.I + 0.01 * x.W, water).replace(initial={"W": in_water})
    with pytest.warns(
        sy.SyndemicWarning, match="come from 'W', which is in no infected set"
    ) as said:
        sy.r0(model)
    assert len(said) == 1
    listed = model.replace(infected={"flu": ["I", "W"]})
    assert sy.r0(listed)["R0"].item() == pytest.approx(2.5 * 1.4)


def test_slow_vaccination_in_a_closed_population():
    model = sir(lambda x, p: x.I, lambda x: {"vaccination": sy.Flow("S", "R", 0.001 * x.S)})
    with pytest.warns(
        sy.SyndemicWarning, match="initial state has R0 = 2.5.*disease_free='initial'"
    ):
        sy.r0(model)
    assert sy.r0(model.replace(disease_free="initial"))["R0"].item() == pytest.approx(2.5)


def test_immunity_that_wanes_away_is_no_such_case():
    model = sir(lambda x, p: x.I, lambda x: {"waning": sy.Flow("R", "S", 0.01 * x.R)})
    assert sy.r0(model, parameters={"initial_R": 1000})["R0"].item() == pytest.approx(5)
