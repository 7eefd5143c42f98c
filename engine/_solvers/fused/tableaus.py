"""The coefficients of the explicit Runge-Kutta methods."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Tableau(NamedTuple):
    """The last stage of a step is at its result, and so is the next step's first."""

    a: Float[np.ndarray, "stage stage"]
    c: Float[np.ndarray, " stage"]
    errors: Float[np.ndarray, "estimate stage"]
    dense: Float[np.ndarray, "stage power"] | None
    """Each slope's weight, as a polynomial in the fraction of the step, from its first power up."""
    order: int
    stable_up_to: float
    """The step times the fastest rate of decay."""


def _tsit5() -> Tableau:
    """Tsitouras (2011), Computers and Mathematics with Applications 62, 770-775."""
    rows = [
        [],
        [0.161],
        [-0.008480655492356989, 0.335480655492357],
        [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
        [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
        [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
         -0.028269050394068383],
        [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
         2.324710524099774],
    ]  # fmt: skip
    errors = [
        0.001780011052225777, 0.0008164344596567469, -0.007880878010261995, 0.1447110071732629,
        -0.5823571654525552, 0.45808210592918697, -1 / 66,
    ]  # fmt: skip
    dense = [
        [1.0, -2.763706197274826, 2.9132554618219126, -1.0530884977290216],
        [0.0, 0.13169999999999998, -0.2234, 0.1017],
        [0.0, 3.9302962368947516, -5.941033872131505, 2.490627285651253],
        [0.0, -12.411077166933676, 30.33818863028232, -16.548102889244902],
        [0.0, 37.50931341651104, -88.1789048947664, 47.37952196281928],
        [0.0, -27.896526289197286, 65.09189467479366, -34.87065786149661],
        [0.0, 1.5, -4.0, 2.5],
    ]
    a = np.array([row + [0] * (7 - len(row)) for row in rows])
    c = np.array([0, 0.161, 0.327, 0.9, 0.9800255409045097, 1, 1])
    return Tableau(a, c, np.array([errors]), np.array(dense), 5, 3.5)


TSIT5 = _tsit5()


@functools.cache
def dop853() -> Tableau:
    """Dormand and Prince's method of order 8, with Hairer and Wanner's estimate of its error.

    Its interpolant is left out: near the limit of stability it errs by a thousand tolerances.
    """
    from scipy.integrate import DOP853

    a = np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, 1)))
    return Tableau(a, np.append(DOP853.C, 1), np.array([DOP853.E5, DOP853.E3]), None, 8, 6.3)
