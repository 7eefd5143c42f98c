"""Compiled code is identified by what the model traces to, so it is never stale."""

import pickle
import sys
import types

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from support import DECAY
from syndemic import calibration
from syndemic._model.model import bind

RATE = 1.0


def left(model, **others):
    return sy.simulate(model, [1], **others)["A"].item()


def decay(rate, **others):
    return sy.Model(lambda t, x, p: {"loss": sy.Flow("A", None, rate() * x.A)}, {"A": 1}, **others)


def change_rate(monkeypatch, value):
    monkeypatch.setitem(globals(), "RATE", value)


def test_a_tie_follows_a_changed_global(monkeypatch):
    tied = {"k": lambda p: RATE}
    model = DECAY.replace(parameters=tied)
    for rate in 1.0, 2.0, 1.0:
        change_rate(monkeypatch, rate)
        assert (
            left(DECAY, parameters=tied) == left(model) == pytest.approx(100 / np.e**rate, rel=1e-5)
        )
        assert model.defaults["k"] == rate


def test_flows_outputs_and_problems_follow_a_changed_global(monkeypatch):
    model = decay(lambda: RATE, outputs={"rate": lambda t, x, p: RATE})
    series = calibration.Series("rate", [1], [0], calibration.Normal(1))
    problem = calibration.Problem(model, series, {"initial_A": (1, 2)})
    for rate in 1.0, 2.0:
        change_rate(monkeypatch, rate)
        run = sy.simulate(model, [1])
        assert (run["A"].item(), run["rate"].item()) == pytest.approx(
            (np.exp(-rate), rate), rel=1e-5
        )
        expected = -(rate**2 + np.log(2 * np.pi)) / 2
        assert problem.log_likelihood({"initial_A": 1.0}) == pytest.approx(expected)


def test_whatever_holds_the_number(monkeypatch):
    class Settings:
        rate = 1.0

        @property
        def doubled(self):
            return 2 * self.rate

    module = types.ModuleType("scenario")
    module.rate, array, table, settings = 1.0, np.ones(2), {"rate": 1.0}, Settings()
    unreadable = types.SimpleNamespace(rate=1.0, stream=sys.stdin)
    changes = {
        lambda: array[0]: lambda: array.fill(2),
        lambda: table["rate"]: lambda: table.update(rate=2.0),
        lambda: settings.doubled / 2: lambda: setattr(Settings, "rate", 2.0),
        lambda: module.rate: lambda: setattr(module, "rate", 2.0),
        lambda: unreadable.rate: lambda: setattr(unreadable, "rate", 2.0),
    }
    for read, change in changes.items():
        model = decay(read)
        before = left(model)
        change()
        assert (before, left(model)) == pytest.approx(np.exp([-1, -2]), rel=1e-5)


def test_a_global_may_add_a_flow(monkeypatch):
    def flows(t, x, p):
        return {f"loss_{n}": sy.Flow("A", None, x.A) for n in range(int(RATE))}

    model = sy.Model(flows, {"A": 1})
    change_rate(monkeypatch, 2.0)
    assert left(model) == pytest.approx(np.exp(-2), rel=1e-5)
    assert model.flows == ("loss_0", "loss_1")


def test_equal_functions_share_compiled_code_and_others_do_not():
    def system(weights, exponent=2):
        return bind(decay(lambda: jnp.sum(jnp.asarray(weights) ** exponent))).system

    assert system([1.0, 2]) == system([1.0, 2])
    assert system([1.0, 2]).digest == system([1.0, 2]).digest
    assert len({system([1.0, 2]).digest, system([1.0, 3]).digest, system([1.0, 2], 3).digest}) == 3


def test_an_unchanged_model_is_not_traced_again():
    calls = []
    model = decay(lambda: calls.append(1) or 1.0)
    for _ in range(2):
        left(model)
    assert len(calls) == 1


def test_a_worker_that_sees_another_global_refuses(monkeypatch):
    module = types.ModuleType("shared_settings")
    module.rate = 1.0
    monkeypatch.setitem(sys.modules, module.__name__, module)
    sent = cloudpickle.dumps(bind(decay(lambda: module.rate)))
    received = pickle.loads(sent)
    assert received.system.rhs(0.0, np.ones(1), received.inputs()) == -1
    module.rate = 2.0
    with pytest.raises(sy.InputError, match="Make it a parameter"):
        pickle.loads(sent).system.rhs(0.0, np.ones(1), received.inputs())
