"""Placing a diagram's boxes on a grid, so that its arrows are short and seldom cross."""

import math

import numpy as np


def place(count: int, edges: np.ndarray) -> np.ndarray:
    """(column, row) of each box, by seeded annealing. `edges` holds (source, target) pairs."""
    rows = 1 if count < 3 else math.ceil(math.sqrt(count))
    columns = max(min(count, 6), rows + 1)
    cells = np.array([(column, row) for row in range(rows) for column in range(columns)], float)
    if not len(edges):
        return cells[:count]
    random = np.random.default_rng(0)
    order = np.arange(len(cells))
    best = current = (_untidiness(cells[:count], edges), order)
    steps = min(120 * count**2, 12_000)
    for heat in np.geomspace(2.0, 0.15, steps):
        order = current[1].copy()
        pair = [random.integers(count), random.integers(len(cells))]
        order[pair] = order[pair[::-1]]
        cost = _untidiness(cells[order[:count]], edges)
        if cost < current[0] + heat * random.exponential():
            current = (cost, order)
            best = min(best, current, key=lambda state: state[0])
    placed = cells[best[1][:count]]
    return placed - placed.min(axis=0)


def in_rows(count: int, longest: int = 8) -> np.ndarray:
    """(column, row) of each box of a chain, which turns at the end of each row."""
    rows, columns = np.divmod(np.arange(count), math.ceil(count / math.ceil(count / longest)))
    return np.column_stack([np.where(rows % 2, columns.max() - columns, columns), rows]).astype(
        float
    )


def _untidiness(places: np.ndarray, edges: np.ndarray) -> float:
    tail, head = places[edges[:, 0]], places[edges[:, 1]]
    along = head - tail
    length = np.hypot(*along.T)
    offset = places[None] - tail[:, None]
    side = along[:, None, 0] * offset[..., 1] - along[:, None, 1] * offset[..., 0]
    reach = np.einsum("ed,end->en", along, offset) / length[:, None] ** 2
    through_boxes = (np.abs(side) < 0.4 * length[:, None]) & (reach > 0.01) & (reach < 0.99)
    straddles = side[:, edges[:, 0]] * side[:, edges[:, 1]] < 0
    # Read from the left, beginning with the first compartment.
    direction = 0.4 * np.sum(along[:, 0] < 0) + 0.1 * np.sum(along[:, 1] != 0)
    direction += 3 * (places[0, 0] - places[:, 0].min())
    return length.sum() + 8 * through_boxes.sum() + np.sum(straddles & straddles.T) + direction
