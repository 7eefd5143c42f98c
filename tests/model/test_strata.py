"""Arrays by the names of their axes. Two axes have one length, so position cannot pass for name."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from syndemic import sensitivity
from syndemic._model.model import bind

AXES = {"age": ["child", "adult", "old"], "hiv": ["neg", "early", "late"], "sex": ["f", "m"]}
RANDOM = np.random.default_rng(0)


def table(*dims):
    shape = [len(AXES[dim]) for dim in dims]
    return xr.DataArray(RANDOM.uniform(0.5, 2, shape), {dim: AXES[dim] for dim in dims}, dims)


S, I, D = table("age", "hiv", "sex"), table("hiv", "age", "sex"), table("age")
VALUES = {"mu": table("age"), "rr": table("hiv"), "k": table("sex", "age"), "one": 0.3}
MIXING = RANDOM.uniform(0, 1, (3, 3))
PARAMETERS = VALUES | {"mixing": sy.Parameter(MIXING, axes=("age", "age"))}


def model(flows=None, initial=None, **others):
    flows = flows or (lambda t, x, p: {"loss": sy.Flow("D", None, x.D)})
    others = {"parameters": PARAMETERS, "axes": AXES} | others
    return sy.Model(flows, initial or {"S": S, "I": I, "D": D}, **others)


def at_start(of, name):
    """An output or dy/dt, without compiling a solver."""
    binding = bind(of)
    system, inputs = binding.system, binding.inputs()
    y = system.initial(inputs)
    if name in system.states.fields:
        field, value = (
            system.states.fields[name],
            system.states.unpack(system.rhs(0.0, y, inputs))[name],
        )
    else:
        field, value = (
            system.structure.output_fields[name],
            system.measure((name, False), 0.0, y, inputs),
        )
    return xr.DataArray(np.asarray(value), field.coords, field.dims)


def assert_same(found, expected):
    assert set(found.dims) == set(expected.dims)
    xr.testing.assert_allclose(found, expected.reset_coords(drop=True).transpose(*found.dims))


def mixed(array):
    matrix = xr.DataArray(MIXING, {"to": AXES["age"], "age": AXES["age"]}, ("to", "age"))
    return xr.dot(matrix, array, dim="age").rename(to="age")


mu, rr, k = (VALUES[name] for name in ("mu", "rr", "k"))
EXPRESSIONS = [
    (lambda x, p: p.mu * x.S, mu * S),
    (lambda x, p: x.S / x.I - p.k, S / I - k),
    (lambda x, p: p.rr * p.mu * x.S, rr * mu * S),
    (lambda x, p: p.rr**p.mu, rr**mu),
    (
        lambda x, p: jnp.exp(-p.mu) * jax.nn.softplus(p.rr) * x.I,
        np.exp(-mu) * np.log1p(np.exp(rr)) * I,
    ),
    (lambda x, p: (p.mu < x.S) * x.I, (mu < S) * I),
    (lambda x, p: x.I.sel(hiv="late"), I.sel(hiv="late")),
    (lambda x, p: x.I.sel(hiv=["late", "neg"]).sum("hiv"), I.sel(hiv=["late", "neg"]).sum("hiv")),
    (lambda x, p: x.S.sel(age=slice("adult", None), sex="m").mean("age"), S[1:, :, 1].mean("age")),
    (
        lambda x, p: x.S.sel(hiv=["late", "early", "neg"]).sum("sex") * 0 + p.rr,
        (0 * S.sum("sex") + rr)[:, ::-1],
    ),
    (
        lambda x, p: x.I.sum("age", "sex") + x.S.max(axis=("sex", "age")),
        I.sum(["age", "sex"]) + S.max(["age", "sex"]),
    ),
    (lambda x, p: x.I.sum(1), I.sum("age")),
    (lambda x, p: x.total(by="age"), S.sum(["hiv", "sex"]) + I.sum(["hiv", "sex"]) + D),
    (lambda x, p: x.total(by=("sex", "hiv")), (S + I).sum("age")),
    (lambda x, p: p.mixing @ x.I, mixed(I)),
    (lambda x, p: p.mixing @ x.S, mixed(S)),
    (lambda x, p: (MIXING @ x.D) * x.S, mixed(D) * S),
    (lambda x, p: (p.mixing * x.D).sum("age_2"), mixed(D)),
    (lambda x, p: x.S * {"late": p.one, "early": 0, "neg": 1}, S * rr.copy(data=[1, 0, 0.3])),
    (lambda x, p: mu.to_series()[::-1] * x.I, mu * I),
    (lambda x, p: jnp.minimum(p.mu.broadcast_like(x.S), x.S), np.minimum(mu, S)),
    (lambda x, p: p.mu[:, None, None] * x.S + x.I.sel(sex="f"), mu * S + I.sel(sex="f")),
    (
        lambda x, p: jax.lax.fori_loop(0, 2, lambda _, y: y + x.D.sum("age"), 0.0) * p.rr,
        2 * D.sum() * rr,
    ),
]


@pytest.mark.parametrize(("expression", "expected"), EXPRESSIONS)
def test_arithmetic_agrees_with_xarray(expression, expected):
    found = at_start(model(outputs={"out": lambda t, x, p: expression(x, p)}), "out")
    assert_same(found.rename({d: d.partition("[")[0] for d in found.dims}), expected)


orders = st.lists(st.sampled_from(list(AXES)), unique=True, max_size=3)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(orders, orders, st.permutations(list(AXES)))
def test_any_orders_of_axes_give_one_flow(first, second, of_target):
    a, b = (table(*dims) if dims else 0.7 for dims in (first, second))
    moving = model(
        lambda t, x, p: {"move": sy.Flow("S", "I", p.a / p.b * x.S)},
        {"S": S, "I": table(*of_target)},
        parameters={"a": a, "b": b},
    )
    assert_same(at_start(moving, "I"), a / b * S)
    assert_same(at_start(moving, "S"), -a / b * S)


def placed(values, like, **labels):
    whole = xr.zeros_like(like)
    whole.loc[labels] = (
        values.broadcast_like(whole.loc[labels]).transpose(*whole.loc[labels].dims).values
    )
    return whole


LATE, WIDTHS = {"hiv": "late"}, xr.DataArray([1 / 5, 1 / 10, 0], mu.coords)
FLOWS = [
    (lambda p: sy.Flow("*", None, per_capita=p.mu), {"S": -mu * S, "I": -mu * I, "D": -mu * D}),
    (
        lambda p: sy.Flow("*[hiv=late]", "*[hiv=neg]", per_capita=p.rr * p.k),
        {
            "I": placed((rr * k * I).sel(LATE), I, hiv="neg")
            - placed((rr * k * I).sel(LATE), I, **LATE),
            "D": 0 * D,
        },
    ),
    (
        lambda p: sy.Flow(["S", "I"], "D", per_capita=p.rr),
        {"D": (rr * (S + I)).sum(["hiv", "sex"])},
    ),
    (lambda p: sy.Flow("*", "D", per_capita=p.one), {"D": 0.3 * (S + I).sum(["hiv", "sex"])}),
    (
        lambda p: sy.Flow("D", "S[sex=m]", per_capita=p.rr),
        {"D": -rr.sum() * D, "S": placed(rr * D, S, sex="m")},
    ),
    (
        lambda p: sy.Flow("S[hiv=neg|late]", "I[hiv=early]", per_capita=p.rr),
        {
            "S": -rr * S * rr.copy(data=[1, 0, 1]),
            "I": placed((rr * S).sel(hiv=["neg", "late"]).sum("hiv"), I, hiv="early"),
        },
    ),
    (lambda p: sy.Flow("I[hiv!=early]", None, per_capita=1), {"I": -I * rr.copy(data=[1, 0, 1])}),
    (
        lambda p: sy.Flow.ageing({"adult": 10, "child": 5}),
        {
            n: (WIDTHS * y).shift(age=1, fill_value=0) - WIDTHS * y
            for n, y in {"I": I, "D": D}.items()
        },
    ),
    (
        lambda p: sy.Flow.ageing([5, 10, np.inf]),
        {"S": (WIDTHS * S).shift(age=1, fill_value=0) - WIDTHS * S},
    ),
]


@pytest.mark.parametrize(("flow", "expected"), FLOWS)
def test_flows_by_name(flow, expected):
    moving = model(lambda t, x, p: {"move": flow(p)})
    assert moving.flows == ("move",)
    for name, change in expected.items():
        assert_same(at_start(moving, name), change)


def test_selections_in_groups_outputs_and_draws():
    def flows(t, x, p):
        return {"death": sy.Flow("*", None, per_capita=p.mu), "cure": sy.Flow("I", "S", 0 * x.I)}

    dying = model(
        flows,
        groups={"hiv_deaths": ["death[hiv!=neg]"]},
        outputs={"young": lambda t, x, p, flows: flows.death.sel(age="child")},
    )
    outputs = ["*[hiv=late]", "total_*[sex=f]", "I[sex=m,age=old]", "young"]
    outputs += ["cumulative_death", "total_cumulative_hiv_deaths[age=child]"]
    run = sy.simulate(dying, [2], outputs=outputs, draws={"mu[age=old]": [1.0]}, rtol=1e-9)
    run = run.isel(time=0, draw=0).reset_coords(drop=True)
    left = np.exp(-2 * mu.copy(data=[*mu[:2], 1]))
    everyone = (S + I).sum(["hiv", "sex"]) + D
    assert_same(run["*[hiv=late]"], (left * (S + I)).sel(LATE))
    assert_same(run["total_*[sex=f]"], (left * (S + I)).sel(sex="f").sum())
    assert_same(run["I[sex=m,age=old]"], (left * I).sel(sex="m", age="old"))
    assert_same(run["young"], (mu * left * everyone).sel(age="child"))
    assert_same(run["cumulative_death"], (1 - left) * everyone)
    assert_same(
        run[outputs[-1]], ((1 - left) * (S + I)).sel(age="child", hiv=["early", "late"]).sum()
    )
    found = sensitivity.elasticities(dying, "mu[age=old]", outputs="*[hiv=late]", times=[2])
    assert found["elasticity"].sel(output="*[hiv=late,age=old,sex=f]").item() == pytest.approx(
        -2 * mu[2]
    )


def epidemic(t, x, p):
    force = p.one * (p.mixing @ (x.I.sum("hiv", "sex") / x.total(by="age")))
    return {
        "infection": sy.Flow("S", "I", per_capita=force * p.rr, infects="TB"),
        "recovery": sy.Flow("I", "S", per_capita=p.mu),
        "hiv": sy.Flow("*[hiv=neg]", "*[hiv=early]", per_capita=0 * p.one, infects="HIV"),
    }


def test_r0_and_a_submodel_of_a_model_by_name():
    infected = {"TB": ["I"], "HIV": ["*[hiv!=neg]"]}
    both = model(epidemic, {"S": S, "I": 0 * I + 1e-3}, infected=infected, disease_free="initial")
    alone = sy.submodel(both, "TB")
    assert alone.flows == ("infection", "recovery")
    generation = 0.3 * rr[0].item() * MIXING / mu.values[:, None]
    assert sy.r0(alone)["R0"].item() == pytest.approx(np.abs(np.linalg.eigvals(generation)).max())


def test_ties_and_initial_values_go_by_name():
    tied = model(
        initial={"D": D, "S": sy.Compartment(lambda p: p.both, axes=("hiv", "sex", "age"))},
        parameters=VALUES
        | {"both": lambda p: p.rr * p.mu, "by_label": lambda p: {"m": p.one, "f": 1}},
    )
    np.testing.assert_allclose(
        tied.initial["S"], (rr * mu * xr.ones_like(k)).transpose("hiv", "sex", "age")
    )
    assert tied.describe("both").axes == ("age", "hiv")
    np.testing.assert_allclose(tied.replace(parameters={"one": 2}).defaults["by_label"], [1, 2])


def test_a_function_by_position_keeps_its_meaning_between_twin_axes():
    def outputs(function):
        axes = {"home": ["a", "b"], "work": ["a", "b"]}
        moves = sy.Parameter([[1, 2], [3, 4]], axes=("home", "work"))
        initial = {"D": sy.Compartment([10, 100], axes="home")}
        return model(None, initial, parameters={"m": moves}, axes=axes, outputs={"out": function})

    with pytest.warns(sy.SyndemicWarning, match="nothing else there goes by name"):
        assert at_start(outputs(lambda t, x, p: (p.m * x.D).sum(1)), "out").values.tolist() == [
            210,
            430,
        ]
    assert at_start(outputs(lambda t, x, p: (p.m * x.D[None]).sum(1)), "out").values.tolist() == [
        210,
        430,
    ]
    assert at_start(outputs(lambda t, x, p: p.m @ x.D), "out").values.tolist() == [210, 430]
    by_name = at_start(outputs(lambda t, x, p: (p.m * x.D).sum("home")), "out")
    assert (by_name.dims, by_name.values.tolist()) == (("work",), [310, 420])


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (
            lambda x, p: sy.Flow("*[hiv=lat]", None, per_capita=1),
            "label of hiv 'lat'. Did you mean 'late'",
        ),
        (lambda x, p: sy.Flow("*[hvi=late]", None, per_capita=1), "Unknown axis 'hvi'"),
        (lambda x, p: sy.Flow("D[hiv=late]", None, per_capita=1), "Unknown axis of 'D': 'hiv'"),
        (lambda x, p: sy.Flow("*[late]", None, per_capita=1), "Name each axis"),
        (lambda x, p: sy.Flow("D", None, x.I.sel(hiv="lat")), "Did you mean 'late'"),
        (lambda x, p: sy.Flow("D", None, x.D.sum("hiv")), "Unknown axis of this array: 'hiv'"),
        (lambda x, p: sy.Flow("D", None, p.mixing.sum("age")), "runs along 'age' twice"),
        (lambda x, p: sy.Flow("D", None, x.S.sel(age=["old"]) * p.mu), "Select the same ones"),
        (lambda x, p: sy.Flow("S", None, jnp.where(p.mu > 0, x.S, 0)), "broadcast_like"),
        (lambda x, p: sy.Flow("*", None, x.S), "Give per_capita= instead"),
        (lambda x, p: sy.Flow("S", None), "either a rate or per_capita"),
        (lambda x, p: sy.Flow(None, "S", per_capita=1), "comes from the outside"),
        (lambda x, p: sy.Flow("D", None, per_capita=p.rr), "runs along 'hiv', which 'D' does not"),
        (lambda x, p: sy.Flow("D", "S", per_capita=1), "each stratum's share"),
        (lambda x, p: sy.Flow("S[hiv=late]", None, p.mu * x.S), "has a rate of shape"),
        (lambda x, p: sy.Flow("S", None, per_capita=np.ones(3)), "does not tell its axes"),
        (lambda x, p: sy.Flow("D", ["S", "I"], per_capita=1), "a flow for each way"),
        (lambda x, p: sy.Flow(["S", "*[sex=f]"], None, per_capita=1), "overlap"),
        (lambda x, p: sy.Flow.ageing([1, 2, 3, 4]), "one width for each group"),
        (lambda x, p: sy.Flow.ageing([1, 0]), "widths above 0"),
    ],
)
def test_mistakes_are_named_when_the_model_is_declared(flow, message):
    with pytest.raises(sy.InputError, match=message):
        model(lambda t, x, p: {"move": flow(x, p)})


def test_doubts_are_warned_of():
    with pytest.warns(sy.SyndemicWarning, match="which 'D' does not, so that compartment is left"):
        some = model(lambda t, x, p: {"move": sy.Flow("*", None, per_capita=p.rr)})
    assert_same(at_start(some, "S"), -rr * S)
    with pytest.warns(sy.SyndemicWarning, match="would also fit 'age'"):
        model(outputs={"out": lambda t, x, p: x.S.sum("sex") * np.arange(3)})


YEARS = [1990, 2000, 2020]
DEATHS = pd.DataFrame(np.arange(1, 10).reshape(3, 3) / 100, YEARS, AXES["age"])
LONG = DEATHS.rename_axis(index="Year", columns="group").stack().rename("rate").reset_index()


@pytest.mark.parametrize(
    "given",
    [
        DEATHS.iloc[::-1, ::-1],
        DEATHS.T.rename(columns=str),
        DEATHS.rename_axis("year").reset_index(),
        DEATHS.T.rename_axis("age").reset_index(),
        DEATHS.to_dict("index"),
        LONG.sample(frac=1, random_state=0),
        LONG.set_index(["group", "Year"])["rate"],
        xr.DataArray(DEATHS, dims=("year", "age")).T,
    ],
)
def test_a_table_by_year_and_age_however_it_is_laid_out(given):
    declared = model(parameters={"death": sy.Interpolated(given)}, start=2010)
    assert declared.describe("death").axes == ("age",)
    np.testing.assert_allclose(declared.defaults["death"], DEATHS.iloc[1:].mean())


def test_a_long_table_of_values():
    long = k.to_series().rename("value").reset_index().iloc[::-1]
    np.testing.assert_allclose(model().replace(parameters={"k": long}).defaults["k"], k)
    with pytest.raises(sy.InputError, match="two rows for"):
        model(parameters={"k": pd.concat([long, long[:1]])})


SWAP = sy.Model(
    lambda t, x, p: {"on": sy.Flow("A", "B", per_capita=p.rate)},
    {"A": 1, "B": 0},
    {"size": 0.5, "rate": lambda t, p: p.size * (1 + jnp.sin(t)) + 100 * ((t > 7) & (t < 7.01))},
)


def test_a_parameter_may_be_a_function_of_time():
    run = sy.simulate(SWAP, [10], draws={"size": [0.1, 0.2]}, outputs="A", rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(run["A"][:, 0], np.exp(-run["size"] * (11 - np.cos(10)) - 1), 1e-6)
    alone = sy.simulate(SWAP, [2], parameters={"rate": lambda t: t}, outputs="A")
    assert alone["A"].item() == pytest.approx(np.exp(-2), rel=1e-5)
    assert SWAP.replace(parameters={"rate": lambda t: 3 * t.size}).defaults["rate"] == 1.5


def test_a_function_of_time_is_not_flattened_in_silence():
    with pytest.warns(sy.SyndemicWarning, match="Varying 'rate' replaces"):
        sy.simulate(SWAP, [1], draws={"rate": [1.0]})
    with pytest.raises(sy.InputError, match="no one value to differentiate by"):
        sensitivity.elasticities(SWAP, "rate", outputs="A", times=[1])
    with pytest.raises(sy.InputError, match="does not change over time"):
        sy.simulate(SWAP, outputs="endemic_A")
