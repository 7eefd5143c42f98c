"""A traced function of numbers, as LaTeX that keeps the form in which it was written."""

import collections
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .graph import Graph, Step, Value

SUM, PRODUCT, POWER, ATOM = range(4)

_FEWEST_SYMBOLS_TO_NAME = 3
_MOST_SYMBOLS = 60
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_RELATIONS = {"lt": "<", "le": r"\le", "gt": ">", "ge": r"\ge", "eq": "=", "ne": r"\ne"}
_RELATIONS |= {"and": r"\wedge", "or": r"\vee"}
_FUNCTIONS = ("exp", "log", "sin", "cos", "tanh", "min", "max")
_ESCAPES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}"} | {c: f"\\{c}" for c in "&%$#_{}"}


class NoFormulaError(Exception):
    """The function uses arrays, or an operation that has no plain form."""


class Term(NamedTuple):
    text: str
    rank: int = ATOM
    """How tightly it holds together."""
    symbols: int = 1

    def within(self, rank: int) -> str:
        return self.text if self.rank >= rank else rf"\left({self.text}\right)"


_NOTHING = Term("")


def escaped(text: str) -> str:
    return text.translate(str.maketrans(_ESCAPES))


def symbols_for(names: Sequence[str]) -> dict[str, str]:
    """`beta1` is a Greek letter with a subscript. Names that would look alike are spelt out."""
    found = {name: _symbol(name) for name in names}
    counts = collections.Counter(found.values())
    return {name: symbol if counts[symbol] == 1 else _spelt(name) for name, symbol in found.items()}


def written(
    graph: Graph, inputs: Sequence[str], name_for: Callable[[Term], str]
) -> tuple[list[Term], dict[str, Term]]:
    """Each output; and the long parts that are used more than once, under their `name_for`."""
    terms = {value: Term(symbol) for value, symbol in zip(graph.inputs, inputs, strict=True)}
    uses = collections.Counter([*(v for s in graph.steps for v in s.operands), *graph.outputs])
    names: dict[Term, str] = {}
    for step in graph.steps:
        term = _applied(step, [_read(value, terms) for value in step.operands])
        is_shared = uses[step.results[0]] > 1 and term.symbols >= _FEWEST_SYMBOLS_TO_NAME
        if is_shared or term in names or term.symbols > _MOST_SYMBOLS:
            term = Term(names.get(term) or names.setdefault(term, name_for(term)))
        terms[step.results[0]] = term
    return [_read(v, terms) for v in graph.outputs], {name: term for term, name in names.items()}


def _read(value: Value, terms: Mapping[Value, Term]) -> Term:
    if value.aval.shape:
        raise NoFormulaError
    return terms[value] if value in terms else _number(float(value.constant))


def _number(value: float) -> Term:
    if not np.isfinite(value):
        raise NoFormulaError
    if value and abs(value) % np.pi == 0 and abs(value) < 20:
        times = round(value / np.pi)
        return Term(rf"{times} \pi", PRODUCT if times > 0 else SUM) if times != 1 else Term(r"\pi")
    digits, _, power = f"{value:.10g}".partition("e")
    text = rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits
    return Term(text, SUM if value < 0 else PRODUCT if power else ATOM)


def _applied(step: Step, given: list[Term]) -> Term:
    if not given or len(step.results) != 1:
        raise NoFormulaError
    text, rank = _form(step, *given)
    return Term(text, rank, sum(term.symbols for term in given))


def _form(step: Step, a: Term, b: Term = _NOTHING, *rest: Term) -> tuple[str, int]:
    match step.name:
        case "convert_element_type" if step.results[0].aval.dtype.kind == "f":
            is_truth = step.operands[0].aval.dtype.kind == "b"
            return (rf"\left[{a.text}\right]", ATOM) if is_truth else (a.text, a.rank)
        # What Python's `sum`, or a table of factors, leaves behind.
        case "add" | "mul" if (neutral := "0" if step.name == "add" else "1") in (a.text, b.text):
            return (b.text, b.rank) if a.text == neutral else (a.text, a.rank)
        case "add":
            return f"{a.text} + {b.within(PRODUCT) if b.text[0] == '-' else b.text}", SUM
        case "sub":
            return f"{a.text} - {b.within(PRODUCT)}", SUM
        case "neg":
            return f"-{a.within(PRODUCT)}", SUM
        case "mul":
            # A number after a symbol would read as its index, and after a number as more digits.
            # Two words would read as one.
            are_words = b.text.startswith(r"\mathrm") and re.search(r"\\mathrm{[^{}]*}$", a.text)
            sign = r"\cdot" if are_words or re.match(r"\d|\\frac", b.within(PRODUCT)) else r"\,"
            return f"{a.within(PRODUCT)} {sign} {b.within(PRODUCT)}", PRODUCT
        case "div":
            return rf"\frac{{{a.text}}}{{{b.text}}}", POWER
        case "pow" | "integer_pow" | "square":
            return f"{a.within(ATOM)}^{{{b.text or step.params.get('y', 2)}}}", POWER
        case "sqrt":
            return rf"\sqrt{{{a.text}}}", POWER
        case "abs":
            return rf"\left|{a.text}\right|", ATOM
        case name if name in _FUNCTIONS:
            return rf"\{name}\left({', '.join(filter(None, [a.text, b.text]))}\right)", POWER
        case name if name in _RELATIONS:
            return f"{a.within(SUM)} {_RELATIONS[name]} {b.within(SUM)}", SUM - 1
        case "select_n" if len(rest) == 1 and step.operands[0].aval.dtype.kind == "b":
            cases = rf"{rest[0].text} & \text{{if }} {a.text} \\ {b.text} & \text{{otherwise}}"
            return rf"\begin{{cases}} {cases} \end{{cases}}", SUM - 1
    raise NoFormulaError


def _symbol(name: str) -> str:
    letters = "|".join([*_GREEK.split(), "[A-Za-z]"])
    if not (match := re.fullmatch(rf"({letters})(?:_([A-Za-z\d]+)|(\d[a-z\d]*))?", name)):
        return _spelt(name)
    letter, index = match[1], match[2] or match[3]
    return "\\" * (len(letter) > 1) + letter + (rf"_{{\mathrm{{{index}}}}}" if index else "")


def _spelt(name: str) -> str:
    return rf"\mathrm{{{escaped(name)}}}"
