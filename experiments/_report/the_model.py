"""The model's equations and parameters, for the page and as LaTeX for a paper."""

from dataclasses import dataclass

import pandas as pd
from latex2mathml.converter import convert
from markupsafe import Markup

import syndemic as sy
from syndemic._toolkit import meaning_of
from syndemic._toolkit.studies import (
    Equation,
    equations_of,
    escaped,
    parameter_rows,
    source_of,
    symbols_of,
)

_TERMS_IN_A_LINE = 4


@dataclass
class Description:
    equations: list[tuple[Markup, list[Markup]]]
    """As MathML. Without them, the page shows the `source`."""
    source: str
    compartments: pd.DataFrame
    """Empty unless the model gives their meanings."""
    parameters: pd.DataFrame
    latex: dict[str, str]
    """By the name of the file."""


def describe(model: sy.Model) -> Description:
    equations, symbols = equations_of(model) or [], symbols_of(model)
    equations = [(left, [first.removeprefix("+ "), *rest]) for left, (first, *rest) in equations]
    # Names in other scripts, or with odd signs, stay text in the page.
    if not all(name.isascii() and name.isidentifier() for name in symbols):
        equations = []
    source = "" if equations else source_of(model)
    table = pd.DataFrame(parameter_rows(model), columns=["parameter", "value", "unit", "meaning"])
    table = table.loc[:, (table != "").any()]
    latex = {"equations": _aligned(equations)} if equations else {}
    if not table.empty:
        latex["parameters"] = _tabular(table, symbols if equations else {})
    # Each term stands alone, so that a line can break. `{}` keeps the space after its sign.
    shown = [
        (_mathml(f"{left} ="), [_mathml(first), *(_mathml(f"{{}} {term}") for term in rest)])
        for left, (first, *rest) in equations
    ]
    return Description(shown, source, _compartments(model), table, latex)


def _compartments(model: sy.Model) -> pd.DataFrame:
    rows = [(name, meaning_of(model, name)) for name in model.compartments]
    return pd.DataFrame(rows if any(m for _, m in rows) else [], columns=["name", "people"])


def _mathml(latex: str) -> Markup:
    return Markup(convert(latex).replace('display="inline"', 'displaystyle="true"'))


def _aligned(equations: list[Equation]) -> str:
    def lines(terms: list[str]) -> str:
        starts = range(0, len(terms), _TERMS_IN_A_LINE)
        return " \\\\\n  &\\quad ".join(" ".join(terms[at:][:_TERMS_IN_A_LINE]) for at in starts)

    body = " \\\\\n".join(f"{left} &= {lines(terms)}" for left, terms in equations)
    return f"% Needs amsmath.\n\\begin{{align*}}\n{body}\n\\end{{align*}}\n"


def _tabular(table: pd.DataFrame, symbols: dict[str, str]) -> str:
    rows = [
        [f"${symbols[name]}$" if name in symbols else escaped(name), *map(escaped, others)]
        for name, *others in table.itertuples(index=False)
    ]
    head, *body = (" & ".join(row) + r" \\" for row in [list(table.columns), *rows])
    begin = rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", "\\end{tabular}\n"])
