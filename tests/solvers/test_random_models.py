"""Ordinary models made at random, held to a SciPy solution that shares no code with them.

SYNDEMIC_RANDOM_MODELS sets how many are tried.
"""

import itertools
import os
import warnings
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import syndemic as sy

AGES, RISKS = ["young", "old"], ["low", "high"]
SPAN = 400.0
HISTORY = ([0, 0.3 * SPAN, 0.8 * SPAN], [0.5, 0.3, 0.45])
PERIOD = 150.0


@dataclass(frozen=True)
class Recipe:
    """Times count from the model's start."""

    in_fractions: bool
    start: float
    stratified: bool
    by_name: bool
    seed: float
    turnover: float
    brief: str
    when: float
    width: float
    imported: float
    has_history: bool
    changes: list
    only_the_end: bool
    shuffle: int

    @property
    def person(self):
        return 1e-7 if self.in_fractions else 1.0

    def tables(self):
        """People by age and risk, recovery by age, and relative contact by risk."""
        if not self.stratified:
            return 1e7 * self.person, 0.2, 1.0
        return (
            np.array([[1, 2], [3, 4]]) * 1e6 * self.person,
            np.array([0.25, 0.15]),
            np.array([0.7, 1.4]),
        )


def hundredths(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


recipes = st.builds(
    Recipe,
    in_fractions=st.booleans(),
    start=st.sampled_from([0.0, 1990.0]),
    stratified=st.booleans(),
    by_name=st.sampled_from([False, False, False, True]),
    seed=st.sampled_from([0, 0, 1e-3, 10]),
    turnover=st.sampled_from([0, 0.004]),
    brief=st.sampled_from(["window", "bell", "series", "by index", "periodic"]),
    when=hundredths(20, 140),
    width=hundredths(0.02, 3),
    imported=st.sampled_from([1e-3, 5]),
    has_history=st.booleans(),
    changes=st.lists(
        st.tuples(
            st.sampled_from(["step", "scale", "ramp"]), hundredths(10, 350), hundredths(0.2, 1)
        ),
        max_size=2,
    ),
    only_the_end=st.booleans(),
    shuffle=st.integers(0, 3),
)


def brief_input(r, xp, t):
    """The same formula serves NumPy and JAX: what is tested is how it is solved."""
    days = np.arange(SPAN + 2)
    daily = xp.asarray(1.0 * (days == round(r.when)))
    return {
        "window": lambda: xp.where((t >= r.when) & (t < r.when + r.width), 1.0, 0.0),
        "bell": lambda: xp.exp(-(((t - r.when) / r.width) ** 2)),
        "series": lambda: xp.interp(t, days, daily),
        "by index": lambda: daily[xp.floor(t).astype(int)],
        "periodic": lambda: 1.0 * (xp.abs(t % PERIOD - r.when) < r.width),
    }[r.brief]()


def declared(r):
    people, recovery, contact = r.tables()
    axes = {"age": AGES, "risk": RISKS} if r.stratified else {}
    names = tuple(axes) or None
    if r.stratified:
        people = pd.DataFrame(people, AGES, RISKS).sort_index(axis=r.shuffle % 2)
        people = people.T if r.shuffle > 1 else people
        recovery, contact = (
            pd.Series(recovery, AGES).sort_index(),
            dict(zip(RISKS[::-1], contact[::-1], strict=True)),
        )

    def flows(t, x, p):
        total = x.total()
        gamma = p.gamma[:, None] if r.stratified and not r.by_name else p.gamma
        arriving = r.imported * r.person * brief_input(r, jnp, t - r.start)
        return {
            "infection": sy.Flow(
                "S", "E", p.beta * p.contact * x.S * x.I.sum() / total, infects="flu"
            ),
            "import": sy.Flow("S", "E", arriving * x.S / total),
            "onset": sy.Flow("E", "I", 0.5 * x.E),
            "recovery": sy.Flow("I", "R", gamma * x.I),
            "waning": sy.Flow("R", "S", r.turnover * x.R),
        }

    history = sy.Interpolated(r.start + np.array(HISTORY[0]), HISTORY[1])
    initial = {"S": people, "E": 0, "I": r.seed * r.person, "R": 0}
    model = sy.Model(
        flows,
        {name: sy.Compartment(value, axes=names) for name, value in initial.items()},
        {"beta": history if r.has_history else 0.5, "gamma": recovery, "contact": contact},
        infected={"flu": ["E", "I"]},
        axes=axes,
        start=r.start,
        time_unit="day",
    )
    for kind, time, level in r.changes:
        at = r.start + time
        schedule = {
            "step": sy.Steps([at], [level / 2]),
            "scale": sy.Steps([at], [lambda p, level=level: level * p.beta]),
            "ramp": sy.Ramp([at, at + 30], [level / 2]),
        }[kind]
        model = model.replace(parameters={"beta": schedule})
    return model


def transmission(r, t, count):
    """Beta at time `t`, under the history and the first `count` changes."""
    if not count:
        return np.interp(t, *HISTORY) if r.has_history else 0.5
    kind, time, level = r.changes[count - 1]
    if t < time:
        return transmission(r, t, count - 1)
    if kind == "ramp":
        return np.interp(t, [time, time + 30], [transmission(r, time, count - 1), level / 2])
    return level * (transmission(r, t, count - 1) if kind == "scale" else 0.5)


def by_scipy(r, times):
    """The infectious and the recovered, solved piece by piece between every time of note."""
    people, recovery, contact = (np.asarray(table, float) for table in r.tables())
    recovery = recovery[:, None] if r.stratified else recovery

    def rhs(t, y, inside):
        t = np.clip(np.float64(t), *inside)
        S, E, I, R = y.reshape(4, *people.shape)
        force = transmission(r, t, len(r.changes)) * contact * I.sum()
        new = (force + r.imported * r.person * brief_input(r, np, t)) * S / y.sum()
        return np.ravel(
            [
                r.turnover * R - new,
                new - 0.5 * E,
                0.5 * E - recovery * I,
                recovery * I - r.turnover * R,
            ]
        )

    around = [r.when + n * PERIOD + k * r.width for n in range(3) for k in range(-6, 7)]
    changes = [time + lag for _, time, _ in r.changes for lag in (0, 30)]
    edges = np.unique(
        [0, *times, *around, *changes, *HISTORY[0], *(round(r.when) + np.arange(-1, 2))]
    )
    y, found = np.ravel([people, 0 * people, r.seed * r.person + 0 * people, 0 * people]), {}
    for begin, end in itertools.pairwise(edges[(edges >= 0) & (edges <= SPAN)]):
        inside = (begin + 1e-10, end - 1e-10)
        y = solve_ivp(
            rhs, (begin, end), y, "DOP853", args=(inside,), rtol=1e-10, atol=1e-25, max_step=5
        ).y[:, -1]
        found[end] = y.reshape(4, *people.shape)[2:]
    return np.array([found[t] for t in times])


def r0_by_hand(r, t):
    people, recovery, contact = (np.asarray(table, float) for table in r.tables())
    people = people + r.seed * r.person
    recovery = recovery[:, None] if r.stratified else recovery
    return transmission(r, t, len(r.changes)) * np.sum(contact * people / recovery) / people.sum()


@settings(
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],
    max_examples=int(os.environ.get("SYNDEMIC_RANDOM_MODELS", 12)),
)
@given(recipes, st.sampled_from(["fused", "fused", "diffrax"]))
def test_simulate_and_r0_are_right_or_warn(r, backend):
    times = np.array([SPAN]) if r.only_the_end else np.linspace(0, SPAN, 21)[1:]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = declared(r)
        run = sy.simulate(model, r.start + times, backend=backend)
    said = [str(warning.message) for warning in caught]
    assert all("below one person" in message for message in said)
    exact = by_scipy(r, times)
    found = np.stack([run["I"], run["R"]], axis=1)
    np.testing.assert_allclose(found, exact, rtol=2e-3, atol=1e-5 * exact.max() + 1e-5 * r.person)

    with warnings.catch_warnings(action="ignore", category=sy.SyndemicWarning):
        numbers = sy.r0(model, times=r.start + np.array([0, SPAN]))["R0"]
    np.testing.assert_allclose(numbers, [r0_by_hand(r, t) for t in (0, SPAN)], rtol=1e-9)
