import math
import pickle

import cloudpickle
import numpy as np
import pytest

import syndemic as sy
from support import AGE_SEIR, PEOPLE, SIR, sir_flows

START = {"S": 99, "I": 1, "R": 0}
RATES = {"beta": 1.0, "gamma": 0.5}


def one_flow(flow, **others):
    return sy.Model(lambda t, x, p: {"f": flow(t, x, p)}, START, RATES, **others)


def test_names_come_in_order():
    assert SIR.compartments == ("S", "I", "R")
    assert SIR.parameters == ("beta", "gamma")
    assert SIR.flows == ("infection", "recovery")


def test_a_model_cannot_be_changed():
    contacts = np.array([1.0, 2.0])
    model = sy.Model(sir_flows, START, RATES | {"contacts": contacts})
    contacts[0] = 9
    assert model.defaults["contacts"].tolist() == [1, 2]
    assert model.replace(start=1).defaults["contacts"].tolist() == [1, 2]
    with pytest.raises(AttributeError, match="replace"):
        model.start = 3
    with pytest.raises(TypeError):
        model.defaults["beta"] = 3
    with pytest.raises(ValueError, match="read-only"):
        model.defaults["contacts"][0] = 3


def test_ties_follow_in_any_order_until_they_are_set():
    ties = {"beta": lambda p: p.R * p.gamma, "gamma": lambda p: 1 / p.days, "days": 4, "R": 2}
    model = sy.Model(sir_flows, START | {"S": lambda p: 100 * p.R - p.initial_I}, ties)
    assert model.defaults["beta"] == 0.5
    assert model.free_parameters == ("days", "R")
    assert model.replace(parameters={"days": 2}).defaults["beta"] == 1
    assert model.replace(parameters={"beta": 3}).replace(parameters={"R": 9}).defaults["beta"] == 3
    assert model.replace(parameters={"R": 3, "initial_I": 5}).initial == {"S": 295, "I": 5, "R": 0}


def test_replace_keeps_earlier_values_and_descriptions():
    model = sy.models.get("silva2015").scenario("beta1_6")
    changed = model.replace(
        start=1990, initial={"S": 5}, parameters={"cost": sy.Parameter(2, "dollars")}
    )
    assert (changed.start, changed.defaults["beta1"], changed.initial["S"]) == (1990, 6, 5)
    assert changed.describe("initial_S").meaning == "susceptible"
    assert changed.describe("cost").unit == "dollars"
    assert changed.variant("frozen_N").defaults["cost"] == 2
    assert model.start == 0


def test_array_elements_are_set_by_label_or_slice():
    model = AGE_SEIR.replace(parameters={"contacts[65+,0-19]": 7, "susceptibility[:2]": [2, 3]})
    assert model.defaults["contacts"][2].tolist() == [7, 3, 2.5]
    assert model.defaults["susceptibility"].tolist() == [2, 3, 1.3]
    assert model.initial["S"].tolist() == (PEOPLE - 2).tolist()


def test_parameters_may_have_the_names_of_methods():
    values = {"values": 1.0, "items": lambda p: 2 * p.values, "total": 3.0}
    model = sy.Model(lambda t, x, p: {"f": sy.Flow("S", "I", p.items * p.total)}, START, values)
    assert model.defaults["items"] == 2


def test_summary_shows_the_whole_declaration():
    text = repr(sy.models.get("silva2015"))
    for part in ("arXiv:1501.03322", "S -> L_T", "new TB infection", "0.65 (tied)", "beta1_6"):
        assert part in text
    assert "contacts[age, age_2]" in repr(AGE_SEIR)


def test_a_model_survives_pickling():
    copy = pickle.loads(cloudpickle.dumps(AGE_SEIR))
    assert repr(copy) == repr(AGE_SEIR)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: one_flow(lambda t, x, p: sy.Flow("S", "X", 1)), "Unknown compartment 'X'.*'f'"),
        (lambda: one_flow(lambda t, x, p: sy.Flow("S", "I", p.betta)), "Did you mean 'beta'"),
        (lambda: one_flow(lambda t, x, p: sy.Flow("S", "I", x.s)), "Did you mean 'S'"),
        (lambda: one_flow(lambda t, x, p: sy.Flow(None, None, 1)), "outside to the outside"),
        (
            lambda: one_flow(lambda t, x, p: sy.Flow("S", "I", 1 if t > 2 else 0)),
            r"line \d+.*jnp.where",
        ),
        (lambda: one_flow(lambda t, x, p: sy.Flow("S", "I", np.exp(t))), "jax.numpy"),
        (lambda: one_flow(lambda t, x, p: sy.Flow("S", "I", math.exp(t))), "jax.numpy"),
        (lambda: one_flow(lambda t, x, p: ("S", "I", 1)), "must return"),
        (lambda: one_flow(lambda t, x, p: sy.Flow("S", "I", "fast")), "rate of 'f'"),
        (lambda: SIR.replace(infected={"flu": ["R"]}), "does not end in its infected set"),
        (lambda: SIR.replace(infected={"flu": ["J"]}), "Unknown compartment 'J'"),
        (lambda: sy.Model(sir_flows, START, RATES, infected={"flue": ["I"]}), "mean 'flue'"),
        (lambda: SIR.replace(groups={"all": ["recover"]}), "Did you mean 'recovery'"),
        (lambda: SIR.replace(groups={"flu": ["recovery"]}), "names two"),
        (lambda: SIR.replace(outputs={"S": lambda t, x, p: 1}), "name of a compartment"),
        (lambda: SIR.replace(outputs={"time": lambda t, x, p: 1}), "reserved"),
        (lambda: SIR.replace(initial={"S": -1}), "outside the bounds"),
        (lambda: SIR.replace(initial={"S": np.nan}), "NaN"),
        (lambda: SIR.replace(parameters={"beta": "1.5"}), "must be numeric"),
        (lambda: SIR.replace(parameters={"I": 3}), "initial_I"),
        (lambda: SIR.replace(strat=3), "Did you mean 'start'"),
        (lambda: SIR.scenario("x"), "Unknown scenario"),
        (lambda: sy.models.get("silva2016"), "Did you mean 'silva201"),
        (
            lambda: sy.Model(
                sir_flows, START, {"beta": lambda p: p.gamma, "gamma": lambda p: p.beta}
            ),
            "circle",
        ),
        (lambda: SIR.replace(parameters={"beta": lambda p: 2 * p.beta}), "circle"),
        (lambda: AGE_SEIR.replace(parameters={"susceptibility": [1, 2]}), r"needs \(3,\)"),
        (lambda: AGE_SEIR.replace(parameters={"susceptibility[65]": 1}), r"mean '65\+'"),
        (
            lambda: AGE_SEIR.replace(flows=lambda t, x, p: {"birth": sy.Flow(None, "S", 3)}),
            r"S\[0-19\]",
        ),
        (
            lambda: AGE_SEIR.replace(outputs={"old": lambda t, x, p: x.S[3]}),
            "index 3 out of bounds",
        ),
        (lambda: sy.Model.from_rhs(lambda t, y, p: y[:2], START), "each of the 3 states"),
    ],
)
def test_bad_declarations_name_their_cause(declare, message):
    with pytest.raises(sy.InputError, match=message):
        declare()
