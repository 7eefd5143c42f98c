"""What a path depends on, how runs are kept and compared, and what is refused."""

import _thread
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from country.model import OUTPUTS, build
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import AGE_SEIR, BLOW_UP, DECAY, SIR
from syndemic import sensitivity

DAYS = [5, 20, 80]
by_method = pytest.mark.parametrize("how", [{"method": "exact"}, {"step": 0.5, "accuracy": 0.9}])


@by_method
def test_a_path_depends_only_on_the_seed_and_its_indices(how):
    def paths(betas=(1.2, 1.7), replicates=70, **others):
        run = sy.stochastic(
            SIR, DAYS, draws={"beta": betas}, replicates=replicates, **how, **others
        )
        return run["R"][:2, :70].to_numpy()

    usual = paths()
    np.testing.assert_array_equal(paths(threads=1), usual)
    np.testing.assert_array_equal(paths((1.2, 1.7, 3.0), 333, outputs="R"), usual)
    np.testing.assert_array_equal(paths(device=jax.devices("cpu")[:1], replicates=300), usual)
    assert np.mean(paths(seed=1) == usual) < 0.2


def test_an_exact_path_is_the_same_whichever_times_are_recorded():
    few, many = (sy.stochastic(SIR, times, replicates=100) for times in (DAYS, range(81)))
    np.testing.assert_array_equal(few["I"], many["I"].sel(time=DAYS))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 50), st.floats(0, 50), st.floats(0.01, 40), st.integers(0, 2**40))
def test_no_leap_loses_a_person_or_makes_part_of_one(beta, gamma, step, seed):
    parameters, outputs = {"beta": beta, "gamma": gamma}, [*"SEIR", "cumulative_flu"]
    request = {"step": step, "seed": seed, "parameters": parameters, "outputs": outputs}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("syndemic._stochastic.planning.Planner._error", lambda *_: 0.0)
        run = sy.stochastic(AGE_SEIR, DAYS, replicates=20, **request)
    people = run[[*"SEIR"]].to_dataarray()
    assert ((people >= 0) & (people % 1 == 0)).all()
    assert (people.sum("variable") == [2000, 5000, 1500]).all()
    assert (run["S"] + run["cumulative_flu"] == [1998, 4998, 1498]).all()


def test_auto_goes_by_the_events_and_a_step_meets_its_accuracy():
    small, large = (SIR.replace(initial={"S": n, "I": n // 100}) for n in (1000, 10**8))
    assert sy.stochastic(small, DAYS, replicates=5).attrs["method"] == "exact"
    for accuracy in (0.02, 0.002):
        run = sy.stochastic(large, range(21), replicates=20, accuracy=accuracy)
        error = abs(run["I"].mean("replicate") - run["deterministic_I"]).max() / run["I"].max()
        assert error < accuracy
        assert accuracy / 3 < run.attrs["step_error"] <= accuracy
    assert run.attrs["method"] == "leap"
    assert "events, and the limit" in run.attrs["method_reason"]
    with pytest.warns(sy.SyndemicWarning, match="With steps of 1, results may be off by"):
        sy.stochastic(large, DAYS, replicates=5, step=1)


def test_a_step_is_short_enough_for_the_spread_though_the_mean_never_moves():
    def flows(t, x, p):
        return {"there": sy.Flow("A", "B", x.A), "back": sy.Flow("B", "A", x.B)}

    model = sy.Model(flows, {"A": 200, "B": 200}, {})
    run = sy.stochastic(model, [100], replicates=4000, method="leap", accuracy=0.04)
    assert run["A"].var() == pytest.approx(100, rel=0.1)


@by_method
def test_scenarios_share_their_random_numbers(how):
    request = {"replicates": 400, "outputs": ["cumulative_flu"], **how}
    model = SIR.replace(initial={"I": 10})
    baseline = sy.stochastic(model, DAYS, **request)
    request["parameters"] = {"beta": sy.Steps([5], [1.4])}
    closed, apart = (sy.stochastic(model, DAYS, seed=seed, **request) for seed in (0, 1))
    assert (closed["cumulative_flu"][:, 0] == baseline["cumulative_flu"][:, 0]).all()
    differences = [(baseline - run)["cumulative_flu"][:, -1] for run in (closed, apart)]
    assert differences[0].std() < 0.6 * differences[1].std()
    averted = sy.averted(baseline, closed)["cumulative_flu"].sel(statistic="mean", time=80)
    assert averted == pytest.approx(differences[0].mean())
    with pytest.warns(sy.SyndemicWarning, match="share no random numbers"):
        sy.averted(baseline, apart)


def test_extinction_and_final_sizes_of_people_who_only_recover():
    model = SIR.replace(initial={"S": 0, "I": 3})
    run = sy.stochastic(model, [2, 6, 60], replicates=4000)
    found, exact = sy.extinction(run).sel(pathogen="flu"), (1 - np.exp(-0.45 * run["time"])) ** 3
    assert ((found["chance_low"] <= exact) & (exact <= found["chance_high"])).all()
    median = -np.log(1 - 0.5 ** (1 / 3)) / 0.45
    assert found["extinction_time"].sel(quantile=0.5) == pytest.approx(median, rel=0.04)

    # The other person is infected first with the chance 0.85 / (0.85 + 0.45).
    pair = SIR.replace(initial={"S": 1})
    sizes = sy.final_sizes(sy.stochastic(pair, [60], replicates=4000)).sel(pathogen="flu")
    np.testing.assert_allclose(sizes["at_least"], [1, 0.85 / 1.3], atol=0.02)
    with pytest.warns(sy.SyndemicWarning, match="still going at the last time, 1,"):
        sy.final_sizes(sy.stochastic(pair, [1], replicates=100))


def test_stores_files_and_summaries_hold_the_same_run(tmp_path):
    request = {"draws": {"beta": [0.04, 0.05, 0.06]}, "replicates": 40, "accuracy": 0.2}
    request |= {"outputs": ["I", "extinct_flu", "extinction_time_flu"], "method": "leap"}
    run = sy.stochastic(AGE_SEIR, DAYS, **request)
    assert run["I"].dims == ("draw", "replicate", "time", "age")
    sy.save(run, tmp_path / "run.nc")
    stored = sy.stochastic(AGE_SEIR, DAYS, store=tmp_path / "run", **request)
    for kept in (stored, sy.load(tmp_path / "run"), sy.load(tmp_path / "run.nc")):
        xr.testing.assert_equal(kept, run)
        xr.testing.assert_equal(sy.extinction(kept), sy.extinction(run))
    with pytest.raises(sy.InputError, match="seed"):
        sy.stochastic(AGE_SEIR, DAYS, store=tmp_path / "run", seed=1, **request)
    median = run["I"].median(["draw", "replicate"])
    for summary in (sy.bands(run), sy.stochastic(AGE_SEIR, DAYS, keep=False, **request)):
        np.testing.assert_allclose(summary["I"].sel(quantile=0.5), median, 0.05, 0.5)
        assert not any(name.startswith("extinction_time") for name in summary)


def test_a_models_own_axis_named_replicate_is_not_pooled():
    model = sy.Model(
        lambda t, x, p: {"loss": sy.Flow("A", None, p.k * x.A)},
        {"A": [100, 200]},
        {"k": 0.5},
        axes={"replicate": ["a", "b"]},
    )
    bands = sy.bands(sy.simulate(model, [1], draws={"k": [0.4, 0.5, 0.6]}))
    found = bands["A"].sel(quantile=0.5, time=1)
    np.testing.assert_allclose(found, np.exp(-0.5) * np.array([100, 200]), 1e-5)


def test_dates_and_an_endemic_start():
    def flows(t, x, p):
        return {
            "infection": sy.Flow("S", "I", p.beta * x.S * x.I / 1000, infects="flu"),
            "recovery": sy.Flow("I", "S", per_capita=0.5),
        }

    given = {"infected": {"flu": ["I"]}, "start": "2020-03-01", "start_from": "endemic"}
    model = sy.Model(flows, {"S": 990, "I": 10}, {"beta": 1.5}, **given)
    run = sy.stochastic(model, ["2020-03-01", "2020-03-09"], rounding="random")
    start = run["I"].sel(time="2020-03-01")
    assert set(start.values) == {666, 667}
    assert start.mean() == pytest.approx(2000 / 3, abs=0.05)
    assert run["I"].sel(time="2020-03-09").var() == pytest.approx(1000 / 3, rel=0.15)


def test_a_country_with_a_history_stays_near_its_equations():
    request = {"outputs": OUTPUTS, "rounding": "nearest", "accuracy": 0.05}
    run = sy.stochastic(build(), [2000, 2010, 2020], replicates=16, **request)
    assert run.attrs["backend"] == "fused"
    for name in OUTPUTS:
        error = abs(run[name].mean("replicate") - run[f"deterministic_{name}"])
        assert (error < run[name].std("replicate") + 1e-3 * run[f"deterministic_{name}"]).all(), (
            name
        )


def test_sobol_indices_tell_how_much_is_chance():
    # A is binomial, with a share q that survives.
    k = np.linspace(0.4, 0.6, 2001)
    between, within = np.var(100 * np.exp(-k)), np.mean(100 * np.exp(-k) * (1 - np.exp(-k)))
    for replicates in (1, 4):
        found = sensitivity.sobol(
            DECAY, {"k": (0.4, 0.6)}, times=[1], outputs="A", n=4096, replicates=replicates
        ).squeeze()
        share = between / (between + within / replicates)
        assert found["S1"].sel(parameter="k") == pytest.approx(share, abs=0.04)
        assert found["ST"].sel(parameter="chance") == pytest.approx(1 - share, abs=0.04)
    draws = sensitivity.design({"k": (0.4, 0.6)}, 1024)
    run = sy.stochastic(DECAY, [1], draws=draws, replicates=4, outputs="A")
    with pytest.warns(sy.SyndemicWarning, match="chance still makes up"):
        note = sensitivity.prcc(run).attrs["notes"]
    assert int(note.partition("% for A")[0][-2:]) == pytest.approx(100 * (1 - share), abs=4)


BOTH_WAYS = sy.Model(
    lambda t, x, p: {"net": sy.Flow("A", "B", p.k * (x.A - x.B))}, {"A": 5, "B": 9}, {"k": 1.0}
)


@pytest.mark.parametrize(
    ("model", "request_", "message"),
    [
        (SIR.replace(initial={"S": 0.99, "I": 0.01}), {}, "seems to be in fractions"),
        (SIR.replace(initial={"S": 99.5}), {}, "'S' starts with 99.5 people.*rounding='nearest'"),
        (sy.Model.from_rhs(lambda t, y, p: -y, {"y": 5}, {}), {}, "needs the model's flows"),
        (BOTH_WAYS, {}, r"The flow 'net' is negative \(-4\) at time 0"),
        (SIR.replace(initial={"S": 10**11}), {"method": "exact"}, "hours.*method='leap'"),
        (SIR, {"method": "exact", "step": 1}, "has no step"),
        (SIR, {"method": "gillespie"}, "exact"),
        (SIR, {"replicates": 0}, "replicates"),
        (SIR, {"outputs": "R0"}, "Ask sy.simulate"),
        (SIR, {"precision": "float32"}, "cannot count people"),
    ],
)
def test_bad_input_is_named(model, request_, message):
    with pytest.raises(sy.InputError, match=message):
        sy.stochastic(model, DAYS, **request_)


@by_method
def test_a_rate_that_turns_negative_fails_those_paths_by_name(how):
    with pytest.warns(sy.SyndemicWarning, match="paths failed.*'net' is negative"):
        run = sy.stochastic(BOTH_WAYS.replace(initial={"A": 10}), [1], replicates=100, **how)
    assert 0 < (run["status"] != 0).sum() < 100
    assert (run["A"][:, 0].isnull() == (run["status"] != 0)).all()


def test_a_path_without_end_is_stopped():
    with pytest.warns(sy.SyndemicWarning, match="may grow without limit"):
        run = sy.stochastic(BLOW_UP, [9.5], replicates=8, method="exact")
    assert 0 < run["y"].isnull().sum() < 8


def test_ctrl_c_stops_a_long_run():
    def flows(t, x, p):
        return {"round": sy.Flow("A", "B", x.A), "back": sy.Flow("B", "A", jnp.sqrt(x.B))}

    model = sy.Model(flows, {"A": 10**6, "B": 0}, {})
    sy.stochastic(model, [1e-3], replicates=1, method="exact")
    timer = threading.Timer(1.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sy.stochastic(model, [1e7], replicates=16, method="exact", max_hours=1e3)
