"""One number from the costs of many draws: their mean, or the mean of the worst share."""

import numpy as np


def worst_mean(costs: np.ndarray, share: float | None) -> float:
    """The conditional value at risk. A draw that straddles the share counts in part."""
    count = (share or 1.0) * len(costs)
    weights = np.clip(count - np.arange(len(costs)), 0, 1) / count
    return float(weights @ np.sort(costs)[::-1])


class Risk:
    """The mean of the worst share, made smooth by the proximal method of multipliers.

    It is the largest weighted mean with no weight above 1 / (share * draws), and has a corner
    wherever two draws change rank. Charging for moving the weights from their last values rounds
    the corners; and once the weights stop moving, the smooth value is the exact one.
    """

    def __init__(self, share: float | None, costs: np.ndarray) -> None:
        self.share = share
        self.weights = np.full(len(costs), 1 / len(costs))
        self.cap = min(1 / ((share or 1.0) * len(costs)), 1.0)
        self.is_mean = self.cap <= self.weights[0]
        self.softness = float(np.std(costs) or np.abs(costs).max() or 1.0) / self.cap
        self._gap = np.inf

    def __call__(self, costs: np.ndarray) -> tuple[float, np.ndarray]:
        """The smooth value, and its gradient: the weights."""
        if self.is_mean:
            return float(self.weights @ costs), self.weights
        wanted = self.weights + (costs - costs.max()) / self.softness
        low, high = wanted.min() - self.cap, wanted.max()
        for _ in range(64):
            middle = (low + high) / 2
            heavy = np.clip(wanted - middle, 0, self.cap).sum() > 1
            low, high = (middle, high) if heavy else (low, middle)
        weights = np.clip(wanted - low, 0, self.cap)
        weights /= weights.sum()
        charge = self.softness / 2 * np.sum((weights - self.weights) ** 2)
        return float(weights @ costs - charge), weights

    def update(self, costs: np.ndarray, allowed: float) -> bool:
        """Move the weights; say whether their mean is within `allowed` of the exact value."""
        if self.is_mean:
            return True
        self.weights = self(costs)[1]
        gap = worst_mean(costs, self.share) - self.weights @ costs
        if gap > max(allowed, 0.25 * self._gap):
            self.softness /= 5
        self._gap = gap
        return gap <= allowed
