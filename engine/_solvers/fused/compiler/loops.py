"""Finding the loops in a large assignment, so that its code does not grow with the strata.

The operations are cut into trees at every value that is used twice. Trees of one shape, such as one
flow in each stratum, then become the turns of one loop. They need not come from the same array, and
their operands may lie anywhere: a loop finds them by strides, or failing that by a table.
"""

from typing import NamedTuple

import numpy as np

from .nodes import Ids, Kind, Marks, grouped, open_nodes

FEWEST_TURNS = 6
_LARGEST_TREE = 40
_ROUNDS_OF_CUTS = 3

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)


class Batch(NamedTuple):
    """Trees of one shape that do not need each other, and where their values go."""

    roots: Ids
    slots: np.ndarray
    is_final: bool
    """Whether the slots are the assignment's own, or else scratch ones."""


class Plan(NamedTuple):
    batches: list[Batch]
    scratch: np.ndarray
    """For each node, the slot below 0 in which it is kept between batches; 0 if it is not."""


def plan(values: Ids, slots: np.ndarray, targets: Ids | None) -> Plan:
    """How to put `values` in `slots`. `targets` are the variables there, if they may be read."""
    nodes = open_nodes()
    stores = nodes.operations(Kind("store"), values, nodes.constants(slots))
    is_late = (
        np.zeros(len(stores), bool) if targets is None else _are_read_by_others(stores, targets)
    )
    if is_late.any():
        values = values.copy()
        values[is_late] = nodes.operations(Kind("copy"), values[is_late])
        stores = nodes.operations(Kind("store"), values, nodes.constants(slots))
    parts = nodes.parts(stores)
    layers = nodes.layers(parts)
    is_kept = _worth_keeping(stores, parts)
    is_kept[values[is_late]] = True
    for _ in range(_ROUNDS_OF_CUTS):
        shape, size, level = _trees(layers, is_kept)
        if not _cut_off_common_branches(layers, is_kept, shape, size):
            break
    else:
        shape, size, level = _trees(layers, is_kept)
    level[stores[is_late]] = level.max() + 1

    kept, scratch = np.flatnonzero(is_kept), np.zeros(nodes.size, int)
    tops, batches, used = np.concatenate([kept, stores]), [], 0
    for places in grouped(level[tops], shape[tops]):
        if places[0] >= len(kept):
            batches.append(Batch(values[places - len(kept)], slots[places - len(kept)], True))
        else:
            used += len(places)
            scratch[kept[places]] = np.arange(len(places)) - used
            batches.append(Batch(kept[places], scratch[kept[places]], False))
    return Plan(batches, scratch)


def _worth_keeping(stores: Ids, parts: Ids) -> Marks:
    """What is used twice; but a flow's one product is cheaper to repeat at both of its ends."""
    nodes = open_nodes()
    uses, is_leaf = nodes.uses(stores, parts), nodes.depth[: nodes.size] == 0
    is_kept = (uses > 1) & ~is_leaf
    flows = parts[(uses[parts] == 2) & nodes.are(parts, "mul")]
    is_kept[flows] = ~(is_leaf | (uses > 2))[nodes.operands[flows]].all(axis=1)
    return is_kept


def _are_read_by_others(stores: Ids, targets: Ids) -> np.ndarray:
    """Which targets must keep their old values until the rest is done."""
    nodes = open_nodes()
    parts = nodes.parts(stores)
    uses, owner = nodes.uses(stores, parts), np.zeros(nodes.size, int)
    owner[stores], owner[targets] = stores, stores
    is_read = np.zeros(nodes.size, bool)
    for layer in reversed(nodes.layers(parts)):
        operands, owners = nodes.operands[layer], owner[layer, None].repeat(3, axis=1)
        inner = (uses[operands] == 1) & (nodes.depth[operands] > 0)
        owner[operands[inner]] = owners[inner]
        is_read[operands[owner[operands] != owners]] = True
    return is_read[targets]


def _trees(layers: list[Ids], is_kept: Marks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node, a hash of its tree's shape, the tree's size, and how many must come before.

    The main branches of a tree that grows too large are marked as kept.
    """
    nodes = open_nodes()
    shape = nodes.code[: nodes.size].astype(np.uint64)
    size, level = np.zeros((2, nodes.size), int)
    variable = np.uint64(nodes.code_of(Kind("variable")))
    for layer in layers:
        operands = nodes.operands[layer]
        sizes = np.where(is_kept[operands], 0, size[operands])
        is_large = sizes.sum(axis=1, keepdims=True) > _LARGEST_TREE
        is_kept[
            operands[is_large & (sizes > _LARGEST_TREE // 4) & ~nodes.are(layer, "store")[:, None]]
        ] = True
        is_cut = is_kept[operands]
        mixed = shape[layer] + np.where(is_cut, variable, shape[operands]) @ _MIXERS
        mixed = (mixed ^ mixed >> np.uint64(29)) * _MIXERS[0]
        shape[layer] = mixed ^ mixed >> np.uint64(32)
        size[layer] = 1 + np.where(is_cut, 0, size[operands]).sum(axis=1)
        level[layer] = (level[operands] + is_cut).max(axis=1)
    return shape, size, level


def _cut_off_common_branches(
    layers: list[Ids], is_kept: Marks, shape: np.ndarray, size: np.ndarray
) -> bool:
    """A rare tree would be written out whole, though its branches could join loops."""
    nodes, computed = open_nodes(), np.concatenate(layers)
    _, alike, counts = np.unique(shape[computed], return_inverse=True, return_counts=True)
    count = np.zeros(nodes.size, int)
    count[computed] = counts[alike]
    branches = nodes.operands[computed[count[computed] < FEWEST_TURNS]].ravel()
    branches = branches[(count[branches] >= 2 * FEWEST_TURNS) & (size[branches] > 1)]
    branches = branches[~is_kept[branches]]
    is_kept[branches] = True
    return bool(branches.size)
