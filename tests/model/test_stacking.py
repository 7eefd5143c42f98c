"""A scenario builds on a model's history, and says so where it does not."""

import numpy as np
import pytest

import syndemic as sy
from support import AGE_SEIR, DECAY, SIR
from syndemic import calibration, control, sensitivity

HISTORY = sy.Interpolated([1950, 2000, 2020, 2040], [0, 0.6, 1.2, 1.4])
DETECTING = sy.Model(
    lambda t, x, p: {"found": sy.Flow("I", None, 0.01 * p.detection * x.I)},
    {"I": 100},
    {"detection": HISTORY},
    start=1950,
)
LOCKED = SIR.replace(parameters={"beta": sy.Steps([10, 30], [0.1, 0.4])})


def course(model, name, times, **parameters):
    return sy.simulate(model, times, parameters=parameters, outputs=name)[name].values


@pytest.mark.parametrize("backend", ["fused", "diffrax"])
def test_a_ramp_sets_out_from_where_the_history_stands(backend):
    better = {"detection": sy.Ramp([2026, 2030], [1.8])}
    times, outputs = [2000, 2025, 2028, 2035], ["detection", "I"]
    run = sy.simulate(DETECTING, times, parameters=better, outputs=outputs, backend=backend)
    np.testing.assert_allclose(run["detection"], [0.6, 1.25, 1.53, 1.8])
    area = np.trapezoid([0, 0.6, 1.2, 1.26, 1.8, 1.8], [1950, 2000, 2020, 2026, 2030, 2035])
    assert run["I"][-1] == pytest.approx(100 * np.exp(-0.01 * area), rel=1e-6)


def test_a_ramp_to_a_multiple_keeps_following_the_history():
    times = np.array([2000, 2028, 2035])
    history = np.interp(times, HISTORY.times, HISTORY.levels)
    doubled = sy.Ramp([2026, 2030], [lambda p: 2 * p.detection])
    np.testing.assert_allclose(
        course(DETECTING, "detection", times, detection=doubled), history * [1, 1.5, 2]
    )


def test_interventions_stack_in_the_order_given():
    masks = sy.Steps([20], [lambda p: 0.5 * p.beta])
    times = [5, 15, 25, 35, 45]
    np.testing.assert_allclose(
        course(LOCKED, "beta", times, beta=masks), [1.7, 0.1, 0.05, 0.2, 0.2]
    )
    both = LOCKED.replace(parameters={"beta": masks})
    lifted = sy.Ramp([40, 50], [1.0])
    np.testing.assert_allclose(course(both, "beta", times, beta=lifted), [1.7, 0.1, 0.05, 0.2, 0.6])
    np.testing.assert_allclose(course(both, "beta", [25], beta=masks), 0.05)
    assert "then Steps([20]" in repr(both)


def test_a_tied_parameter_keeps_the_history_of_what_it_follows():
    model = DECAY.replace(
        parameters={"half": sy.Parameter(sy.Steps([2], [1, 2])), "k": lambda p: 2 * p.half}
    )
    np.testing.assert_allclose(course(model, "k", [1, 3, 5], k=sy.Steps([4], [9])), [2, 4, 9])
    np.testing.assert_allclose(course(model, "k", [1, 3, 5], k=sy.Ramp([4, 6], [8])), [2, 4, 6])


def test_a_level_sees_earlier_schedules_but_not_those_beside_it():
    follows = sy.Steps([20], [lambda p: p.beta])
    np.testing.assert_allclose(course(LOCKED, "gamma", [15, 25], gamma=follows), [0.45, 0.1])
    beside = {"beta": sy.Steps([10], [0.1]), "gamma": follows}
    np.testing.assert_allclose(course(SIR, "gamma", [15, 25], **beside), [0.45, 1.7])


def test_elements_and_wholes_stack():
    halved = sy.Steps([2], [lambda p: 0.5 * p.susceptibility])
    shielded = sy.Steps([4], [0])
    for first, second in (
        ("susceptibility", "susceptibility[65+]"),
        ("susceptibility[65+]", "susceptibility"),
    ):
        given = {"susceptibility": halved, "susceptibility[65+]": shielded}
        model = AGE_SEIR.replace(parameters={first: given[first]})
        found = course(model, "susceptibility", [1, 3, 5], **{second: given[second]})
        np.testing.assert_allclose(found, [[0.8, 1, 1.3], [0.4, 0.5, 0.65], [0.4, 0.5, 0]])


def test_a_schedule_that_gives_every_level_says_what_history_it_erases():
    erasing = {"detection": sy.Ramp([2026, 2030], [1.26, 1.8])}
    message = "begins at time 2026.*at time 1950 it gives 1.26 in place of 0"
    with pytest.warns(sy.SyndemicWarning, match=message):
        run = sy.simulate(DETECTING, [2000], parameters=erasing, outputs="detection")
    assert run["detection"].item() == 1.26
    with pytest.warns(sy.SyndemicWarning, match=message):
        DETECTING.replace(parameters=erasing)
    on_purpose = sy.Ramp([1950, 2030], [1.2, 1.8])
    assert course(DETECTING, "detection", [1950], detection=on_purpose) == 1.2
    assert course(LOCKED, "beta", [7], beta=sy.Steps([5], [1.7, 0.2])) == 0.2


@pytest.mark.parametrize("times", [[1, 2, 8], [8]])
def test_averted_warns_of_an_alternative_that_differs_before_it_begins(times):
    ask = {"draws": {"gamma": [0.4, 0.5]}, "outputs": "R"}
    baseline = sy.simulate(SIR, times, **ask)

    def against(schedule):
        return sy.averted(
            baseline, sy.simulate(SIR.replace(parameters={"beta": schedule}), times, **ask)
        )

    with pytest.warns(sy.SyndemicWarning, match="begins? at time 5"):
        assert "not the intervention's" in against(sy.Steps([5], [1.5, 0.5])).attrs["notes"]
    for honest in sy.Steps([5], [0.5]), sy.Steps([5], [1.7, 0.5]):
        assert not against(honest).attrs["notes"]


def test_a_study_says_when_an_alternative_erases_history(tmp_path):
    (tmp_path / "study.toml").write_text(
        'model = "silva2015"\ntimes = [1, 5, 10]\noutputs = ["N"]\n'
        '[parameters]\ntau2 = { schedule = "ramp", times = [0, 4], levels = [0.5, 2] }\n'
        "[compare.alternatives]\n"
        'kept = { tau2 = { schedule = "steps", times = [6], levels = [3] } }\n'
        'erased = { tau2 = { schedule = "steps", times = [6], levels = [2, 3] } }\n'
        "fixed = { tau2 = 3 }\n"
    )
    report = sy.experiments.run(tmp_path / "study.toml", tmp_path / "out").read_text("utf-8")
    assert "begins at time 6" in report
    assert "a number, which also replaces" in report
    kept = sy.load(tmp_path / "out" / "results.nc")["averted: kept"]["N"].sel(statistic="mean")
    np.testing.assert_allclose(kept[:2], 0, atol=0.02)
    assert kept[2] < -0.2


WITH_LOCKDOWN = SIR.replace(parameters={"beta": sy.Steps([2], [1.7, 0.5])})


@pytest.mark.parametrize(
    "analysis",
    [
        lambda: sy.simulate(WITH_LOCKDOWN, [5], draws={"beta": [1.6, 1.8]}),
        lambda: sensitivity.sobol(WITH_LOCKDOWN, {"beta": (1.6, 1.8)}, n=8, outputs="R", times=[5]),
        lambda: calibration.Problem(
            WITH_LOCKDOWN,
            calibration.Series("I", [1], [3], calibration.Poisson()),
            {"beta": (1, 2)},
        ),
        lambda: control.optimize(
            WITH_LOCKDOWN, 1, {"gamma": (0.4, 0.5)}, "I", draws={"beta": [1.6]}, intervals=1
        ),
    ],
)
def test_varying_a_scheduled_parameter_says_that_its_schedule_is_lost(analysis):
    with pytest.warns(sy.SyndemicWarning, match="Varying 'beta' replaces the schedule"):
        analysis()


def test_varying_the_value_beneath_a_schedule_keeps_it():
    run = sy.simulate(LOCKED, [5, 15], draws={"beta": [1.0]}, outputs="beta")
    np.testing.assert_allclose(run["beta"], [[1, 0.1]])


def test_averted_warns_if_a_number_has_replaced_the_models_history():
    model = DECAY.replace(parameters={"k": sy.Interpolated([0, 4], [0, 0.2])})
    usual, always, later = (
        sy.simulate(model, [5], parameters=change)
        for change in ({}, {"k": 0.3}, {"k": sy.Steps([4], [0.3])})
    )
    with pytest.warns(sy.SyndemicWarning, match="sets 'k' to a number, which also replaces"):
        sy.averted(usual, always)
    assert not sy.averted(usual, later).attrs["notes"]
