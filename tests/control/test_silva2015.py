"""The treatment problems of Silva and Torres (2015), against independently computed optima."""

import pytest

import syndemic as sy
from syndemic import control

MODEL = sy.models.get("silva2015")
TREATED = control.Sum(["p", "q"], at_most=0.95)

# The cost at 200 intervals, the weights of p and q, and the value of any that is left idle.
PROBLEMS = {
    "printed/J": (513.655573, (50, 50), (None, None)),
    "printed/J_W1_500": (567.598155, (500, 50), (None, None)),
    "printed/J1": (3542.105629, (50, 50), (None, None)),
    "printed/J2_zero": (3559.423164, (50, 0), (None, 0.0)),
    "printed/J3_zero": (4846.824728, (0, 50), (0.0, None)),
    "printed/J2_kept": (3867.024167, (50, 0), (None, 0.3)),
    "printed/J3_kept": (4674.556108, (0, 50), (0.1, None)),
    "beta1_6/J": (1199.431135, (50, 50), (None, None)),
    "beta1_6/J_W1_500": (1676.048658, (500, 50), (None, None)),
    "beta1_6/J1": (2996.031169, (50, 50), (None, None)),
    "beta1_6/J2_zero": (3008.359868, (50, 0), (None, 0.0)),
    "beta1_6/J3_zero": (4707.242735, (0, 50), (0.0, None)),
    "beta1_6/J2_kept": (3379.051363, (50, 0), (None, 0.3)),
    "beta1_6/J3_kept": (4462.122333, (0, 50), (0.1, None)),
    "paper/J2": (2621.490571, (50, 0), (None, 0.3)),
    "paper/J3": (4070.223576, (0, 50), (0.1, None)),
}


def solve(name, model=MODEL, constraints=(TREATED,)):
    _, (w1, w2), idle = PROBLEMS[name]
    short = name.partition("/")[2][:2] in ("J1", "J2", "J3")
    parameters = {"beta1": 0.6 if name.startswith("printed") else 6}
    return control.optimize(
        model,
        horizon=10 if short else 50,
        controls={n: (0, 0.95) if v is None else (v, v) for n, v in zip("pq", idle, strict=True)},
        cost=lambda t, x, p: float(short) * x.A + x.A_T + w1 / 2 * p.p**2 + w2 / 2 * p.q**2,
        constraints=constraints,
        intervals=200,
        parameters=parameters | ({"d_T": 0, "d_A": 0, "d_TA": 0} if short else {}),
    )


@pytest.mark.parametrize("name", [name for name in PROBLEMS if not name.startswith("paper")])
def test_cost_matches_the_reference(name):
    plan = solve(name)
    assert plan.converged
    assert plan.cost == pytest.approx(PROBLEMS[name][0], rel=1e-7)
    assert (plan.controls["p"] + plan.controls["q"]).max() <= 0.95


def test_controls_match_the_reference():
    controls = solve("beta1_6/J").controls.sel(time=[1, 10, 40])
    assert controls["p"].values == pytest.approx([0.5697, 0.4955, 0.4761], abs=0.006)
    assert controls["q"].values == pytest.approx([0.3803, 0.4545, 0.4739], abs=0.006)


def test_a_limit_on_a_signed_model_matches_the_reference():
    signed = MODEL.replace(signed=True)
    for name in ("paper/J2", "paper/J3"):
        plan = solve(name, signed, [control.Limit("A_T", at_least=0)])
        assert plan.cost == pytest.approx(PROBLEMS[name][0], rel=1e-5)
        assert plan["A_T"].min() >= -plan.constraints["tolerance"].item()
