"""What a report tells a reader who did not write the model."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import AGE_SEIR, SIR
from syndemic import sensitivity
from syndemic._model.formulas import equations_of, symbols_of
from syndemic._model.glossary import in_words, is_share, speaking_of
from syndemic._model.model import bind
from syndemic.experiments._report.the_model import describe
from syndemic.experiments._sections._wording import final_values
from syndemic.plot._style import keeping_styles


def awkward(t, x, p):
    season = 1 + p.a * jnp.cos(2 * jnp.pi * (t - -0.25)) ** 2
    return {
        "in": sy.Flow(
            None, "A", jnp.exp(-(p.a - p.b)) / (p.a / p.b) * 2 * 1e-5 + 1 * sum([p.a, -p.b]) * p.a
        ),
        "on": sy.Flow("A", "B", season * x.A - (x.B - p.b) * -p.a + jnp.sqrt(x.A * x.B) ** p.a),
        "out": sy.Flow("B", None, (p.a * p.b) ** 3 * jnp.minimum(x.B, season)),
    }


def as_python(latex, symbols):
    for at, symbol in enumerate(sorted(symbols, key=len, reverse=True)):
        latex = re.sub(rf"(?<![\\a-zA-Z]){re.escape(symbol)}(?![a-zA-Z])", f"@{at}@", latex)
    for old, new in {"}{": ")/(", "^": "**", "{": "(", "}": ")", r" \pi": "*pi"}.items():
        latex = latex.replace(old, new)
    latex = re.sub(r"\\(frac|left|right)|\\(?=[a-z])", "", re.sub(r"\\,|\\cdot", "*", latex))
    values = [symbols[symbol] for symbol in sorted(symbols, key=len, reverse=True)]
    return re.sub(r"@(\d+)@", lambda match: f"({values[int(match[1])]})", latex)


MODELS = [*map(sy.models.get, sy.models.names())]
MODELS += [sy.Model(awkward, {"A": 3, "B": 4}, {"a": 0.3, "b": 1.7}, signed=True)]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_the_printed_equations_work_out_to_the_models_own(model):
    y, names = np.random.default_rng(0).uniform(1, 9, len(model.compartments)), symbols_of(model)
    given = dict(model.defaults) | dict(zip(model.compartments, y, strict=True))
    symbols = {names[name]: float(value) for name, value in given.items()} | {"t": 0.3}
    equations, functions = equations_of(model), vars(np) | {"min": min}
    for left, terms in equations[len(y) :]:
        symbols[left] = float(eval(as_python(terms[0], symbols), functions))
    found = [
        eval(as_python(" ".join(terms), symbols), functions) for _, terms in equations[: len(y)]
    ]
    binding = bind(model)
    np.testing.assert_allclose(found, binding.system.rhs(0.3, y, binding.inputs()), 1e-9)


def test_latex_names_the_population_and_keeps_text_as_text():
    model = SIR.replace(parameters={"beta": sy.Parameter(1.7, "1/day", "50% of <b> & co_")})
    latex = describe(model).latex
    assert r"\frac{dR}{dt} &= \gamma \, I" in latex["equations"]
    assert (
        r"$\beta$ & 1.7 & 1/day & 50\% of \textless{}b\textgreater{} \& co\_ \\"
        in latex["parameters"]
    )
    assert equations_of(sy.models.get("silva2015"))[11][0] == "N"


def test_a_stratified_model_is_shown_as_its_code():
    found = describe(AGE_SEIR)
    assert (found.equations, list(found.latex)) == ([], ["parameters"])
    assert "p.contacts @" in found.source


def test_only_a_true_share_is_put_in_per_cent():
    model = SIR.replace(
        outputs={
            "prevalence_in_people": lambda t, x, p: x.I / 1000,
            "prevalence_per_100k": lambda t, x, p: 1e5 * x.I / x.total(),
            "risk": lambda t, x, p: 0.5 * x.I / x.total(),
        }
    )
    assert [name for name in model.outputs if is_share(model, name)] == ["prevalence"]


def test_a_parameter_goes_by_its_meaning_and_keeps_its_colour():
    model = SIR.replace(parameters={"beta": sy.Parameter(1.7, meaning="transmission")})
    request, results = {"outputs": "I", "times": [1, 2], "n": 256}, []
    for beta, gamma in (((1, 2), (0.4, 0.41)), ((1, 1.01), (0.1, 0.9))):
        results.append(sensitivity.sobol(model, {"beta": beta, "gamma": gamma}, **request))
    assert "on transmission (beta; total Sobol index 100%)." in sensitivity.findings(results[0])[0]
    with keeping_styles():
        first, second = (
            {line.get_label(): line.get_color() for line in figure.axes[0].lines[:2]}
            for figure in map(sensitivity.plot.over_time, results)
        )
    assert list(first) == list(second)[::-1] == ["transmission (beta)", "gamma"]
    assert first == second


def test_a_name_is_put_in_words_only_in_a_report():
    def prevalence(t, x, p):
        """share who are ill"""
        return x.I / x.total()

    def wordy(t, x, p):
        """Compute something.

        It has arguments.
        """
        return x.I

    model = SIR.replace(
        initial={"I": sy.Compartment(1, "infectious")},
        outputs={"prevalence": prevalence, "wordy": wordy},
    )
    run = sy.simulate(model, [1, 2], outputs="prevalence")
    assert sy.plot.bands(run).axes[0].get_title("left") == in_words("prevalence") == "prevalence"
    with speaking_of(model):
        assert [in_words(n) for n in ("peak_I", "initial_I", "wordy", "S")] == [
            "infectious at its peak (peak_I)",
            "infectious at the start (initial_I)",
            "wordy",
            "S",
        ]
        (panel,), (final,) = sy.plot.bands(run).axes, final_values(run)
    assert panel.get_title("left") == "share who are ill (prevalence)"
    assert panel.yaxis.get_major_formatter()(0.064) == "6.4%"
    assert final.values == pytest.approx(100 * run["prevalence"][-1].item())
    assert final.texts(6.4) == ["6.4%"]


def test_runs_by_several_axes_get_panels_and_one_legend():
    def run(ages):
        coords = {"time": [0, 1], "age": np.arange(ages), "sex": ["f", "m"]}
        values = np.arange(4.0 * ages).reshape(2, ages, 2)
        return xr.DataArray(values, coords).to_dataset(name="I")

    figure = sy.plot.bands({"baseline": run(5), "more": 2 * run(5)})
    assert [panel.get_title("left") for panel in figure.axes] == [f"I\n{age}" for age in range(5)]
    assert [line.get_ydata()[0] for line in figure.axes[3].lines] == [6, 7, 12, 14]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["baseline, f", "baseline, m", "more, f", "more, m"]
    with pytest.warns(sy.SyndemicWarning, match="only the first 48 panels of 'I'"):
        sy.plot.bands(run(49))
