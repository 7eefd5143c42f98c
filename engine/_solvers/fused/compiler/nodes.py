"""The scalar operations of one program, as a table in which equal operations share a row.

A model with a thousand compartments has tens of thousands, so nothing here visits them one at a
time: a node is a row number, and every pass works on arrays of them.
"""

import contextvars
import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

Ids = Int[np.ndarray, "..."]
Marks = Bool[np.ndarray, " node"]

_ID_BITS = 21
"""Three operands fit in one 64-bit key."""

MOST_NODES = 2**_ID_BITS

_open: contextvars.ContextVar["Nodes"] = contextvars.ContextVar("nodes")


class Unsupported(Exception):
    """The model cannot be lowered. The message completes "the model ..."."""


class Kind(NamedTuple):
    name: str
    source: str | bytes = ""
    """The buffer, or the table of float64 numbers, that it reads."""


_NOTHING, CONSTANT = Kind("nothing"), Kind("constant")


class Nodes:
    """Expressions are made in the one that is open. Node 0 stands for a missing operand.

    Attributes:
        code: Each node's position in `kinds`.
        key: A constant's bits, a variable's slot, a uniform's index, or the operands in one number.
        depth: The length of the longest chain of operations that ends in it.
    """

    def __init__(self) -> None:
        self.kinds: list[Kind] = []
        self._known: dict[Kind, tuple[int, dict[int, int]]] = {}
        self.size = 0
        self.code, self.depth = np.zeros((2, 0), np.int32)
        self.key, self.operands = np.zeros(0, np.int64), np.zeros((0, 3), np.int32)
        self.leaves(_NOTHING, 0)
        self._constant = self.code_of(CONSTANT)

    def __enter__(self) -> "Nodes":
        self._token = _open.set(self)
        return self

    def __exit__(self, *_: Any) -> None:
        _open.reset(self._token)

    def code_of(self, kind: Kind) -> int:
        if kind not in self._known:
            self._known[kind] = len(self.kinds), {}
            self.kinds.append(kind)
        return self._known[kind][0]

    def are(self, ids: Ids, name: str) -> np.ndarray:
        return self.code[ids] == self.code_of(Kind(name))

    def constants(self, values: Any) -> Ids:
        return self.leaves(CONSTANT, np.asarray(values, np.float64).view(np.int64))

    def are_constant(self, ids: Ids) -> np.ndarray:
        return self.code[ids] == self._constant

    def values(self, ids: Ids) -> np.ndarray:
        """Of the constants; NaN for the others."""
        return np.where(self.are_constant(ids), self.key[ids].view(np.float64), np.nan)

    def leaves(self, kind: Kind, keys: Any) -> Ids:
        return self._interned(kind, np.asarray(keys, np.int64), 0)

    def operations(self, kind: Kind, *operands: Ids) -> Ids:
        keys = operands[0].astype(np.int64)
        for at, ids in enumerate(operands[1:], 1):
            keys = keys | ids.astype(np.int64) << at * _ID_BITS
        return self._interned(kind, keys, len(operands))

    def parts(self, roots: Ids) -> Ids:
        """`roots` and all that they are made of, each once and after its operands."""
        seen = np.zeros(self.size, bool)
        seen[0], frontier = True, np.ravel(roots)
        while (frontier := frontier[~seen[frontier]]).size:
            seen[frontier] = True
            frontier = self.operands[np.unique(frontier)].ravel()
        return np.flatnonzero(seen)[1:]

    def layers(self, parts: Ids) -> list[Ids]:
        """The computed ones, in groups that need only leaves and earlier groups."""
        computed = parts[self.depth[parts] > 0]
        return [computed[places] for places in grouped(self.depth[computed])]

    def uses(self, roots: Ids, parts: Ids) -> np.ndarray:
        """For each node, how often it is among `roots` or is an operand of their `parts`."""
        used = np.concatenate([np.ravel(roots), self.operands[parts].ravel()])
        return np.bincount(used, minlength=self.size)

    def _interned(self, kind: Kind, keys: np.ndarray, arity: int) -> Ids:
        code, listed = self.code_of(kind), keys.ravel().tolist()
        known = self._known[kind][1]
        if fresh := list(itertools.filterfalse(known.__contains__, dict.fromkeys(listed))):
            new = self._make_room(len(fresh))
            known.update(zip(fresh, itertools.count(new.start)))
            self.code[new], self.key[new] = code, fresh
            if arity:
                operands = self.key[new, None] >> _SHIFTS & (MOST_NODES - 1)
                self.operands[new], self.depth[new] = operands, 1 + self.depth[operands].max(axis=1)
        return np.array(list(map(known.__getitem__, listed)), np.int32).reshape(keys.shape)

    def _make_room(self, count: int) -> slice:
        first, self.size = self.size, self.size + count
        if self.size > MOST_NODES:
            raise Unsupported(f"is too large (over {MOST_NODES:,} scalar operations)")
        if self.size > len(self.code):
            columns: Any = self.code, self.depth, self.key, self.operands
            self.code, self.depth, self.key, self.operands = (
                np.pad(column, [(0, self.size + 999), (0, 0)][: column.ndim]) for column in columns
            )
        return slice(first, self.size)


_SHIFTS = _ID_BITS * np.arange(3)


def open_nodes() -> Nodes:
    return _open.get()


def grouped(*keys: np.ndarray) -> list[np.ndarray]:
    """The positions at which all `keys` are the same, in order of the first key, then the next."""
    order = np.lexsort(keys[::-1])
    changes = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if order.size else []


def ranks(keys: np.ndarray) -> np.ndarray:
    """For each key, how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    found = np.empty(len(keys), int)
    found[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return found
