"""A model's equations, for readers."""

import inspect
import itertools
import textwrap

from .._tracing.graph import Graph
from .._tracing.latex import PRODUCT, NoFormulaError, Term, symbols_for, written
from .model import Model, bind

Equation = tuple[str, list[str]]
"""Its left side, and the signed terms of its right side."""


def symbols_of(model: Model) -> dict[str, str]:
    """Of the compartments and parameters. `t` is the time."""
    names = [*model.compartments, *model.parameters]
    found = symbols_for(list(dict.fromkeys(names)))
    return found | ({"t": r"\mathrm{t}_{*}"} if "t" in found else {})


def equations_of(model: Model) -> list[Equation] | None:
    """In LaTeX, then what their further symbols stand for. None if the code has no such form."""
    equations, symbols = bind(model).system.structure.equations, symbols_of(model)
    is_ambiguous = len(symbols) < len(model.compartments) + len(model.parameters)
    if not equations.wires or equations.masks or is_ambiguous:
        return None
    if any(field.dims for field in equations.states.fields.values()):
        return None
    function, states = equations.function, [symbols[name] for name in model.compartments]
    inputs = ["t", *states, *(symbols.get(f.name, f.name) for f in function.signature.parameters)]
    further = (f"w_{{\\mathrm{{{n}}}}}" for n in itertools.count(1))

    def name_for(term: Term) -> str:
        is_total = sorted(term.text.split(" + ")) == sorted(states)
        names = itertools.chain(["N"] * is_total, further)
        inputs.append(next(name for name in names if name not in inputs))
        return inputs[-1]

    try:
        rates, parts = written(Graph(function.traced.as_written()), tuple(inputs), name_for)
    except NoFormulaError:
        return None
    terms: dict[str, list[str]] = {name: [] for name in model.compartments}
    for end, sign in (("target", "+"), ("source", "-")):
        for wire, rate in zip(equations.wires.values(), rates, strict=True):
            if part := getattr(wire, end):
                terms[part.whole.name].append(f"{sign} {rate.within(PRODUCT)}")
    changes = [(rf"\frac{{d{symbols[n]}}}{{dt}}", own or ["0"]) for n, own in terms.items()]
    return changes + [(name, [term.text]) for name, term in parts.items()]


def source_of(model: Model) -> str:
    """Of its flows or its right-hand side; empty if Python has not kept it."""
    function = model._arguments["flows"]
    function = getattr(function, "rhs", function)
    try:
        return textwrap.dedent(inspect.getsource(function))
    except (OSError, TypeError):
        return ""
