"""The arrays through which Python and the integrator talk."""

from typing import Any, NamedTuple

from .compiler.expressions import uniform

BUFFERS = (
    "limits",  # `Limits`
    "fixed",  # the values that all draws share
    "varied",  # (name, draw)
    "order",  # the draws, in the order to solve them
    "times",
    "segments",  # scratch: what holds between one jump and the next
    "out",  # (draw, time, recorded)
    "outcome",  # (draw, 4): a status, the number of steps, the deepest trough, and atol
    "tape",  # the accepted steps, for a reverse pass
    "seeds",  # like "out": the derivatives that a reverse pass starts from
    "gradient",  # (draw, name)
)


class Limits(NamedTuple):
    draws: Any
    times: Any
    start: Any
    end: Any
    rtol: Any
    atol: Any
    per_seed: Any
    max_step: Any
    max_steps: Any
    patience: Any
    steps_per_call: Any
    pages: Any
    """The steps that fit on the tape."""

    @classmethod
    def in_program(cls) -> "Limits":
        return cls(*uniform("limits", range(len(cls._fields))))
