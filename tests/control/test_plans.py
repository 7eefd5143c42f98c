"""What a plan holds, and that `simulate` and SciPy agree with it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import AGE_SEIR, AGES
from syndemic import control
from syndemic._solvers.diffrax import sweeps
from syndemic.control._problem.mesh import Mesh
from syndemic.control._problem.problem import ControlProblem
from syndemic.control._problem.request import Request


def test_cost_and_spending_match_scipy(plan, by_scipy):
    final = by_scipy(plan.controls["u"], plan.controls["v"])[:, -1]
    assert [plan.cost, plan.attrs["spending"]] == pytest.approx(final[3:5], rel=1e-8)


def test_no_small_change_improves_the_plan(plan, by_scipy):
    random = np.random.default_rng(0)
    for _ in range(4):
        u = np.clip(plan.controls["u"] + 0.003 * random.normal(size=20), 0, 0.8)
        v = np.clip(plan.controls["v"] + 0.0002 * random.normal(size=20), 0, 0.03)
        assert by_scipy(u, v)[3, -1] > plan.cost


def test_adjoints_satisfy_pontryagins_condition(outbreak):
    plan = control.optimize(**outbreak | {"intervals": 100, "interpolation": "linear"})
    gap = plan.adjoints["I"] - plan.adjoints["S"]
    u = np.clip(gap * 0.5 * plan["S"] * plan["I"] / 1000 / 200, 0, 0.8)
    assert plan.controls["u"].values == pytest.approx(u.values, abs=2e-3)


def test_a_linear_cost_converges_to_a_switch(outbreak):
    linear = {"cost": {"I": 1, "u": 30, "incidence_dose": 3}, "spending": {"u^2": 0, "v^2": 0}}
    plan = control.optimize(**outbreak | linear)
    assert plan.converged
    assert np.isin(plan.controls["v"], [0, 0.03]).sum() >= 19
    assert plan.controls["v"][[0, -1]].values.tolist() == [0.03, 0]


def test_simulate_takes_a_plan(plan, outbreak):
    run = sy.simulate(outbreak["model"], plan["time"], parameters=plan, rtol=1e-9, atol=1e-9)
    assert run["I"].values == pytest.approx(plan["I"].values, rel=1e-6, abs=1e-6)


def test_a_plan_does_not_silently_drop_a_tie_that_it_was_made_with(plan, outbreak):
    tied = control.Plan(plan.dataset.assign_attrs(parameters='{"gamma": "tied"}'))
    with pytest.raises(sy.InputError, match="function for 'gamma'"):
        sy.simulate(outbreak["model"], [1], parameters=tied)


def test_a_limit_holds_between_the_mesh_nodes(outbreak, by_scipy):
    lightest = {"cost": {"I": 0, "u": 1, "incidence_dose": 0}, "spending": {"u^2": 0, "v^2": 0}}
    arguments = outbreak | lightest | {"controls": {"u": (0, 0.8), "v": (0, 0)}}
    arguments["constraints"] = [control.Limit("I", at_most=60)]
    plan = control.optimize(**arguments)
    peak = by_scipy(plan.controls["u"], plan.controls["v"])[1].max()
    assert peak == pytest.approx(60, abs=0.006)
    assert plan.constraints["extreme"].item() == pytest.approx(peak, abs=2e-4)
    with pytest.raises(sy.InputError, match=r"cannot be met.*I <= 60 reaches 147"):
        control.optimize(**arguments | {"controls": {"u": (0, 0.2), "v": (0, 0)}})


def test_a_plan_that_did_not_converge_says_so_everywhere(outbreak):
    with pytest.warns(sy.SyndemicWarning, match="did not converge"):
        plan = control.optimize(**outbreak, max_iterations=1)
    assert not plan.converged
    assert plan.residual > 1e-5
    assert "NOT CONVERGED" in repr(plan)
    for draw in (control.plot.controls, control.plot.outcomes, control.plot.adjoints):
        assert "not converged" in draw(plan).axes[0].get_title("left")
    with pytest.warns(sy.SyndemicWarning, match="did not converge"):
        strategies = control.compare(**outbreak, max_iterations=1)
    assert not strategies.table["converged"]["all together"]
    legend = control.plot.cost_effectiveness(strategies).legends[0]
    assert legend.get_texts()[-1].get_text() == "all together (not converged)"


def test_a_negative_flow_is_reported_on_the_plan(outbreak):
    free = {"controls": {"u": (0, 1.05), "v": (0, 0)}, "spending": {"u^2": 0, "v^2": 0}}
    with pytest.warns(sy.SyndemicWarning, match="not physical: the flow 'infection' is negative"):
        plan = control.optimize(**outbreak | free)
    assert "not physical" in repr(plan)


def test_arrays_ties_schedules_and_initial_values_follow_the_controls():
    model = AGE_SEIR.replace(parameters={"seed": lambda p: 1 + 4 * p.gamma})
    parameters = {"beta": sy.Steps([7.3], [0.03]), "gamma": sy.Steps([5], [0.3])}
    weights = np.array([1.0, 2.0, 3.0])
    plan = control.optimize(
        model,
        horizon=20,
        controls={"susceptibility[1:]": ([0.2, 0.3], 1), "gamma": (0.25, 0.5)},
        cost=lambda t, x, p, flows: (
            jnp.sum(weights * flows.flu + (1 - p.susceptibility) ** 2) + 20 * p.gamma**2
        ),
        constraints=[control.Sum(["susceptibility[1:]"], at_least=1.2)],
        intervals=4,
        parameters=parameters,
        outputs=["I", "incidence_flu"],
    )
    levels = plan.controls["susceptibility[1:]"]
    assert list(levels["age[1:]"].values) == AGES[1:]
    assert levels.sum("age[1:]").min() == pytest.approx(1.2, abs=1e-12)
    assert levels.sum("age[1:]").min() >= 1.2
    assert plan["I"][0].values == pytest.approx(1 + 4 * plan.controls["gamma"][0].item())
    given = {"parameters": plan, "rtol": 1e-9, "atol": 1e-9}
    run = sy.simulate(model, plan["time"], outputs=["I", "incidence_flu"], **given)
    assert run["I"].values == pytest.approx(plan["I"].values, rel=1e-6)
    charges = 0.2**2 + ((1 - levels) ** 2).sum("age[1:]") + 20 * plan.controls["gamma"] ** 2
    expected = (run["incidence_flu"] * weights).sum() + 5 * charges.sum()
    assert plan.cost == pytest.approx(expected.item(), rel=1e-7)


@pytest.mark.parametrize("name", ["plan", "robust", "strategies", "curve"])
def test_results_save_load_print_and_plot(name, request, tmp_path):
    result = request.getfixturevalue(name)
    sy.save(result, tmp_path / "result.nc")
    loaded = sy.load(tmp_path / "result.nc")
    xr.testing.assert_identical(loaded.dataset, result.dataset)
    assert repr(loaded) == repr(result)
    drawn = control.plot.outcomes(loaded, "I").axes[0].lines[-1].get_ydata()
    assert drawn[0] == pytest.approx(5)
    assert control.plot.controls(loaded).axes[0].lines[0].get_xdata()[-1] == 100


def test_the_sweeps_lower_for_cuda_without_host_callbacks(outbreak):
    arguments = dict(outbreak)
    problem = ControlProblem(Request.of(arguments.pop("model"), arguments))
    mesh = Mesh(problem.basis, problem.nodes)

    def cost_and_gradient(program, steps):
        given = (program, steps, mesh.count, problem.draws)
        measures, states, _ = sweeps.forward(*given, problem.tolerances)
        seeds = jax.tree.map(jnp.ones_like, measures)
        return measures.totals, sweeps.backward(*given, states, seeds)[0]

    traced = jax.jit(cost_and_gradient).trace(problem.controlled, mesh.steps(np.zeros((20, 2))))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
