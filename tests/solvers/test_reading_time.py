"""Whatever a model does with `t`, no solver steps over it."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special, stats
from scipy.integrate import solve_ivp
from scipy.special import beta, gamma, i0e

import syndemic as sy
from syndemic import calibration, control, sensitivity
from syndemic._model.model import bind

backends = pytest.mark.parametrize("backend", ["fused", "diffrax"])
DAYS = np.arange(1001.0)
SERIES = 5.0 * ((DAYS >= 600) & (DAYS < 603))
PI = np.pi


def arrivals(rate, parameters=None, **others):
    """A model at rest but for `rate(t, p)`, so that its final state is that rate's integral."""
    return sy.Model(
        lambda t, x, p: {"in": sy.Flow(None, "A", rate(t, p))}, {"A": 1}, parameters, **others
    )


def arrived(model, end=1000, **options):
    return sy.simulate(model, [end], **options)["A"].values.squeeze() - 1


def campaigns(t):
    def add(at, total):
        return total + ((t >= 300 + 200 * at) & (t < 301 + 200 * at))

    return jax.lax.fori_loop(0, 3, add, 0.0)


# Each has its integral from 0 to 1,000.
SHAPES = {
    "where": (lambda t: jnp.where((t >= 600) & (t < 601), 3, 0), 3),
    "open ends": (lambda t: 3.0 * (t > 600) * (t <= 601), 3),
    "in years": (lambda t: (2020 + t / 365 > 2021.5) & (2020 + t / 365 < 2021.51), 3.65),
    "abs": (lambda t: jnp.abs(t - 600) < 0.5, 1),
    "tent": (lambda t: jnp.maximum(0, 1 - jnp.abs(t - 600)), 1),
    "clips": (lambda t: jnp.clip(t - 600, 0, 1) * jnp.clip(603 - t, 0, 1), 2),
    "heaviside": (lambda t: jnp.heaviside(t - 600, 1) - jnp.heaviside(t - 602, 1), 2),
    "sign": (lambda t: jnp.sign(t - 600) - jnp.sign(t - 602), 4),
    "cond": (lambda t: jax.lax.cond(t > 600, lambda: 1.0 * (t < 602), lambda: 0.0), 2),
    "loop": (campaigns, 3),
    "many at once": (lambda t: jnp.sum((t >= DAYS[200::300]) & (t < DAYS[201::300])), 3),
    "nearest": (lambda t: jnp.min(jnp.abs(t - jnp.array([300.0, 600.0]))) < 1, 4),
    "interp": (lambda t: jnp.interp(t, DAYS, SERIES), 15),
    "periodic interp": (
        lambda t: jnp.interp(t, DAYS[99:102], SERIES[599:602] * np.array([1, 1, 0]), period=365),
        15,
    ),
    "by index": (lambda t: jnp.asarray(SERIES)[t.astype(int)], 15),
    "by floor": (lambda t: jnp.asarray(SERIES)[(t // 7).astype(int) + 500], 105),
    "by rounding": (lambda t: jnp.round(t) == 600, 1),
    "searchsorted": (lambda t: jnp.asarray(SERIES)[jnp.searchsorted(DAYS, t)], 15),
    "a week a year": (lambda t: (t % 365 >= 200) & (t % 365 < 207), 21),
    "crest of a wave": (lambda t: jnp.sin(2 * PI * t / 365) > np.cos(PI / 365), 3),
    "parabola": (lambda t: jnp.maximum(0, 1 - (t - 600) ** 2), 4 / 3),
    "roots of a product": (lambda t: (t - 600) * (602 - t) > 0, 2),
    "bell": (lambda t: jnp.exp(-(((t - 600) / 0.5) ** 2)), 0.5 * np.sqrt(PI)),
    "bell, multiplied out": (lambda t: jnp.exp(-(t - 600) * (t - 600)), np.sqrt(PI)),
    "normal density": (lambda t: stats.norm.pdf(t, 600, 0.2), 1),
    "flat bell": (lambda t: jnp.exp(-((t - 600) ** 6)), 2 * gamma(7 / 6)),
    "power of two": (lambda t: 2.0 ** (-(t - 600) * (t - 600)), np.sqrt(PI / np.log(2))),
    "log-normal": (
        lambda t: jnp.exp(-(jnp.log((t + 1) / 600) ** 2) / 2e-6) / (t + 1),
        np.sqrt(2e-6 * PI),
    ),
    "sigmoids": (lambda t: jax.nn.sigmoid(9 * (t - 600)) * jax.nn.sigmoid(9 * (602 - t)), 2),
    "sigmoids by hand": (
        lambda t: 1 / (1 + jnp.exp(9 * (600 - t))) / (1 + jnp.exp(9 * (t - 602))),
        2,
    ),
    "tanh": (lambda t: jnp.tanh(5 * (t - 600)) - jnp.tanh(5 * (t - 601)), 2),
    "erf": (lambda t: special.erf(t - 600) - special.erf(t - 601), 2),
    "sech": (lambda t: 1 / jnp.cosh(t - 600) ** 2, 2),
    "hill": (lambda t: 1 / (1 + (t - 600) ** 8), PI / 4 / np.sin(PI / 8)),
    "von Mises": (
        lambda t: jnp.exp(600 * jnp.cos(2 * PI * (t - 200) / 365)) / np.exp(600),
        3 * 365 * i0e(600),
    ),
    "power of a wave": (
        lambda t: jnp.sin(PI * t / 365) ** 2000.0,
        3 * 365 / PI * beta(0.5, 1000.5),
    ),
}
ALSO_ON_DIFFRAX = [
    "where",
    "interp",
    "by index",
    "a week a year",
    "crest of a wave",
    "bell",
    "hill",
]


@pytest.mark.parametrize(
    ("shape", "backend"),
    [*((s, "fused") for s in SHAPES), *((s, "diffrax") for s in ALSO_ON_DIFFRAX)],
)
def test_a_brief_input_arrives_whole_when_only_the_end_is_asked_for(shape, backend):
    rate, total = SHAPES[shape]
    assert arrived(arrivals(lambda t, p: rate(t)), backend=backend) == pytest.approx(
        total, rel=1e-4
    )


@backends
def test_a_campaign_in_a_settled_model(backend):
    def flows(t, x, p):
        finding = 0.5 + jnp.where((t >= 2025) & (t < 2026), 2.0, 0.0)
        return {
            "infection": sy.Flow("S", "L", 10 * x.S * x.I / 1e6),
            "onset": sy.Flow("L", "I", 0.01 * x.L),
            "cure": sy.Flow("I", "S", finding * x.I),
            "birth": sy.Flow(None, "S", 2e4),
            **{f"death_{name}": sy.Flow(name, None, 0.02 * x[name]) for name in x},
        }

    def rhs(t, y, finding):
        new, cured = 10 * y[0] * y[2] / 1e6, finding * y[2]
        return np.array([2e4 - new + cured, new - 0.01 * y[1], 0.01 * y[1] - cured]) - 0.02 * y

    y = [5e5, 4.9e5, 1e4]
    model = sy.Model(flows, dict(zip("SLI", y, strict=True)), start=1800)
    for span, finding in ((1800, 2025), 0.5), ((2025, 2026), 2.5):
        y = solve_ivp(rhs, span, y, args=(finding,), rtol=1e-10).y[:, -1]
    run = sy.simulate(model, np.arange(2015, 2041), backend=backend)
    assert run["I"].sel(time=2026) == pytest.approx(y[2], rel=1e-5)


def test_a_daily_series_of_imports_starts_an_epidemic():
    def flows(t, x, p):
        return {
            "imports": sy.Flow("S", "I", jnp.interp(t, DAYS, SERIES)),
            "infection": sy.Flow("S", "I", 0.4 * x.S * x.I / x.total()),
            "recovery": sy.Flow("I", "R", 0.2 * x.I),
        }

    run = sy.simulate(sy.Model(flows, {"S": 1e6, "I": 0, "R": 0}), DAYS)
    # The root of z = 1 - exp(-2 z).
    assert run["R"][-1] == pytest.approx(796_812, rel=1e-4)


@backends
def test_the_time_of_a_switch_or_a_bell_can_be_drawn(backend):
    def rate(t, p):
        window = (t >= p.day) & (t < p.day + p.length)
        return window + jnp.exp(-(((t - p.peak) / p.length) ** 2)) / np.sqrt(PI)

    random = np.random.default_rng(0)
    draws = {name: random.uniform(50, 950, 37) for name in ("day", "peak")}
    draws["length"] = 10 ** random.uniform(-2, 1, 37)
    model = arrivals(rate, dict.fromkeys(draws, 1.0))
    found = arrived(model, draws=draws, backend=backend)
    np.testing.assert_allclose(found, 2 * draws["length"], rtol=1e-4, atol=2e-5)


def test_draws_that_share_their_steps_each_meet_their_own_bell():
    model = arrivals(lambda t, p: jnp.exp(-(t - p.peak) * (t - p.peak)), {"peak": 1})
    found = arrived(model, draws={"peak": [100, 500, 900]}, backend="diffrax")
    np.testing.assert_allclose(found, np.sqrt(PI), rtol=1e-4)


def test_a_bell_is_found_where_it_is_mixed_with_the_state():
    def flows(t, x, p):
        return {"in": sy.Flow(None, "A", jnp.exp(jnp.log(x.B) - (t - 600) ** 2))}

    assert arrived(sy.Model(flows, {"A": 1, "B": 2})) == pytest.approx(2 * np.sqrt(PI), rel=1e-4)


def test_a_scheduled_parameter_can_cross_a_threshold_briefly():
    model = arrivals(
        lambda t, p: jnp.abs(p.level - 0.6) < 0.001, {"level": sy.Ramp([0, 1000], [0, 1])}
    )
    assert arrived(model) == pytest.approx(2, rel=1e-6)


@backends
def test_stops_do_not_use_up_the_steps(backend):
    model = arrivals(lambda t, p: jnp.floor(10 * t) % 2)
    run = sy.simulate(model, [1000], max_steps=50, backend=backend)
    assert (run["A"].item(), run.attrs["retried"]) == (pytest.approx(501, rel=1e-7), 0)


def test_a_rounding_too_fine_to_matter_makes_no_stops():
    assert arrived(arrivals(lambda t, p: jnp.floor(1e6 * t))) == pytest.approx(5e11, rel=1e-5)


def test_stiff_draws_stop_at_switches_too():
    def flows(t, x, p):
        window = (t >= 600) & (t < 601)
        return {"in": sy.Flow(None, "B", 3.0 * window), "on": sy.Flow("B", "A", 1e6 * x.B)}

    run = sy.simulate(sy.Model(flows, {"A": 1, "B": 0}), [1000])
    assert (run["A"].item(), run.attrs["retried"]) == (pytest.approx(4, rel=1e-5), 1)


def locked_down(t, x, p):
    contact = (
        jnp.where(t < p.day, 0.5, 0.1) * jnp.where(t < p.masks, 1, 0.8) * (1 + 0.1 * (t >= 15))
    )
    return {
        "infection": sy.Flow("S", "I", contact * x.S * x.I / 1000),
        "recovery": sy.Flow("I", "R", 0.2 * x.I),
    }


LOCKDOWN = sy.Model(locked_down, {"S": 999, "I": 1, "R": 0}, {"day": 15.0, "masks": 40.0})


def recovered(day, masks=40.0, times=(60,)):
    def rhs(t, y, contact):
        new = contact * y[0] * y[1] / 1000
        return [-new, new - 0.2 * y[1], 0.2 * y[1]]

    edges, y, found = np.unique([0, day, masks, 15, *times]), [999, 1, 0], {}
    for start, end in itertools.pairwise(edges):
        contact = (
            (0.5 if start < day else 0.1)
            * (1 if start < masks else 0.8)
            * (1 + 0.1 * (start >= 15))
        )
        y = solve_ivp(rhs, (start, end), y, args=(contact,), rtol=1e-11, atol=1e-11).y[:, -1]
        found[end] = y[2]
    return np.array([found[t] for t in times])


@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_the_derivative_by_the_day_of_a_switch(mode):
    def final(days):
        given = {"day": days[0], "masks": days[1]}
        return sy.pure.simulate(LOCKDOWN, [60.0], parameters=given, derivatives=mode)["R"][0]

    slope = jax.jit(jax.grad(final) if mode == "reverse" else jax.jacfwd(final))
    # The last two share a day, with each other or with a fixed switch. Each keeps its own effect,
    # which there differs by the side from which it comes.
    for days in np.array([[12.0, 40], [12, 12], [15, 40]]):
        for found, step in zip(slope(days), 1e-5 * np.eye(2), strict=True):
            sides = np.diff([recovered(*(days + way * step))[0] for way in (-1, 0, 1)]) / 1e-5
            assert np.min(np.abs(found / sides - 1)) < 1e-3


def test_derivatives_by_a_period_and_by_the_level_that_a_wave_crosses():
    def rate(t, p):
        return t * (t % p.period < 1) + 1.0 * (jnp.sin(t) > p.level)

    model = arrivals(rate, {"period": 7.0, "level": 0.9})
    found = sensitivity.elasticities(model, outputs="A", times=[20])["derivative"]
    np.testing.assert_allclose(found.values.ravel(), [1 + 2, -7 / np.sqrt(1 - 0.81)], rtol=1e-5)


def test_the_day_of_a_switch_can_be_fitted():
    days = np.arange(5.0, 61, 5)
    series = calibration.Series("R", days, recovered(12.3, times=days), calibration.Normal(1))
    fit = calibration.fit(calibration.Problem(LOCKDOWN, series, {"day": (5, 30)}), starts=4)
    assert fit.parameters["day"] == pytest.approx(12.3, rel=1e-5)


def test_a_plan_sees_a_brief_import_and_a_brief_cost():
    def flows(t, x, p):
        return {"in": sy.Flow(None, "A", 100.0 * (1 - p.u) * ((t >= 50.2) & (t < 50.21)))}

    def cost(t, x, p):
        return 0.01 * p.u**2 + 100 * jnp.exp(-(((t - 70.4) / 0.01) ** 2))

    model = sy.Model(flows, {"A": 1}, {"u": 0.0})
    plan = control.optimize(model, 100, {"u": (0, 1)}, cost, terminal_cost="A", intervals=1)
    assert plan.controls["u"].item() == pytest.approx(0.5, abs=1e-4)
    assert plan.cost == pytest.approx(0.25 + 1.5 + np.sqrt(PI), rel=1e-5)


def hidden(t):
    """A window from 600 to 600.01, behind a loop that cannot be looked into."""
    later = jax.lax.while_loop(lambda s: s[1] < 1, lambda s: (s[0] - 600, s[1] + 1), (t, 0))[0]
    return 100.0 * ((later >= 0) & (later < 0.01))


def test_where_switches_cannot_be_found_it_says_so_and_takes_jumps_by_name():
    model = arrivals(lambda t, p: hidden(t), {"ends": [600, 600.01]})
    with pytest.warns(sy.SyndemicWarning, match="'while'.*jumps=.*max_step="):
        sy.simulate(model, [1000])
    assert arrived(model.replace(jumps=["ends"])) == pytest.approx(1, rel=1e-5)
    with pytest.raises(sy.InputError, match="Unknown parameter 'end'"):
        model.replace(jumps=["end"])


@backends
def test_a_largest_step_finds_a_window_on_the_state(backend):
    def flows(t, x, p):
        window = (x.clock > 600) & (x.clock < 601)
        return {"tick": sy.Flow(None, "clock", 1.0), "in": sy.Flow(None, "A", 1.0 * window)}

    model = sy.Model(flows, {"A": 1, "clock": 0})
    assert arrived(model, max_step=0.5, rtol=1e-9, backend=backend) == pytest.approx(1, abs=1e-3)
    with pytest.raises(sy.InputError, match="100,000 steps"):
        arrived(model, max_step=0.01)


@pytest.mark.parametrize("rate", [lambda t: t == 10, lambda t: t % 365 == 0])
def test_a_test_for_an_instant_is_pointed_out(rate):
    with pytest.warns(sy.SyndemicWarning, match="moves nobody"):
        arrived(arrivals(lambda t, p: rate(t)))


def test_a_series_that_is_shorter_than_the_run_is_pointed_out():
    weekly = jnp.array([1.0, 2.0])
    model = arrivals(lambda t, p: weekly[(t - p.first).astype(int)], {"first": 0})
    assert arrived(model, 2) == pytest.approx(3)
    with pytest.warns(sy.SyndemicWarning, match="At time 5 .* beyond one of its ends"):
        arrived(model, 5)
    with pytest.warns(sy.SyndemicWarning, match="At time 0 .* beyond one of its ends"):
        arrived(model, 2, parameters={"first": 1.5})
    guarded = arrivals(lambda t, p: jnp.where(t < 2, weekly[t.astype(int)], 0))
    assert arrived(guarded, 5) == pytest.approx(3)


def test_a_plain_season_and_a_model_without_time_have_no_stops():
    seasonal = arrivals(lambda t, p: 1 + jnp.cos(t))
    for model in seasonal, sy.models.get("silva2015"):
        assert not bind(model).system.timeline.has_stops
    assert arrived(seasonal) == pytest.approx(np.sin(1000) + 1000, rel=1e-4)


@pytest.mark.parametrize(
    ("times", "others", "message"),
    [
        (np.arange(2000, 2031), {}, r"start=2000"),
        ([2030], {"time_unit": "years"}, "look like calendar years"),
        ([10], {"parameters": {"k": sy.Steps([2005], [1])}}, "never acts"),
    ],
)
def test_calendar_years_on_a_model_that_starts_at_zero(times, others, message):
    model = arrivals(lambda t, p: p.k, {"k": 1}).replace(**others)
    with pytest.warns(sy.SyndemicWarning, match=message):
        sy.simulate(model, times)
    assert not sy.simulate(model.replace(time_unit="day"), times).attrs["notes"]
