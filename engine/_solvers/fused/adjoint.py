"""The reverse pass: the exact derivative of the steps that an integrator took, for one block.

Going forward, each accepted step goes on a tape, and the program pauses when that is full. Going
back, each step's stages are computed again and differentiated, from the last to the first.
"""

from .compiler.build import Written
from .compiler.expressions import Expression, combine, joined, read, where
from .compiler.lowering import Source
from .integrator import Design, Integrator
from .tableaus import TSIT5


def write_adjoint(source: Source, width: int, design: Design) -> Written:
    return Adjoint(source, width, design).written()


class Adjoint(Integrator):
    """Once the caller sets `is_reversed`, each call goes back through the tape towards page 0.

    The "gradient" is then right if that page holds the solve's first step.
    """

    keeps_points = True

    def __init__(self, source: Source, width: int, design: Design) -> None:
        super().__init__(source, width, design)
        program, model = self.program, self.model
        self.page, self.is_reversed, self.has_turned, self.later_gain = program.variables(4)
        self.taped = joined(
            [self.t, self.dt, self.reached, self.accepted, model.since, model.segment, self.y]
        )
        self.leaf = program.variables(len(self.taped))
        # These hold the derivatives by the state, and then those by the draw.
        self.adjoint, self.by_outputs, self.by_output = program.variables(
            3, model.size + len(model.varied)
        )
        self.by_points = program.variables(len(TSIT5.c), len(self.adjoint))
        self.by_slopes = program.variables(len(TSIT5.c), model.size)

    def written(self) -> Written:
        program, facts = super().written()
        own: dict[str, int | Expression] = {
            "page": self.page,
            "is_reversed": self.is_reversed,
            "page_size": len(self.leaf),
        }
        return program, {**facts, **own}

    def main(self, may_go_on: object = True) -> None:
        program = self.program
        with program.if_all(~self.is_reversed):
            super().main(self.page < self.limits.pages)
        with program.if_all(self.is_reversed):
            with program.if_all(~self.has_turned):
                self._turn()
            with program.while_any((self.steps_left_in_call > 0) & (self.page > 0)):
                self._repeat_step()
                self._pull_passed_times()
                self._step_back()
                self.count_work()
            self._write_gradient()

    def note_step(self) -> None:
        program = self.program
        with program.if_any(self.accepted):
            program.assign((self.leaf, self.taped))
            program.save("tape", self.page, self.leaf)
            program.assign((self.page, self.page + 1))

    def _turn(self) -> None:
        program = self.program
        program.assign((self.model.clock, self.t), (self.has_turned, 1))
        self._pull_row(True, self.y, self.adjoint)
        program.assign((self.row, self.row - 1))

    def _pull_row(self, wanted: object, y: Expression, result: Expression) -> None:
        self.program.fetch("seeds", self.place_of_row(wanted), self.observed[1:])
        self.program.call("pull_record", result, y, self.observed[1:])

    def _repeat_step(self) -> None:
        program, model = self.program, self.model
        program.assign((self.page, self.page - 1), (self.landed, model.segment))
        program.restore("tape", self.page, self.leaf)
        program.assign((self.taped, self.leaf))
        with program.if_any((model.segment < self.landed) | (model.segment > self.landed)):
            program.call("segment")
        model.find_slope(self.method.slopes[0], self.clock_at(0), self.y)
        self.method.attempt()

    def _pull_passed_times(self) -> None:
        program, model, size = self.program, self.model, self.model.size
        due = self.accepted & (self.row >= 0) & (self.next_time >= self.t)
        last = self.by_points[-1]
        program.assign(
            (joined([self.by_outputs, self.by_slopes, last]), 0),
            (self.next_time, read("times", self.row)),
        )
        with program.if_any(due):
            with program.while_any(due):
                fraction = program.kept((self.next_time - self.t) / self.dt)
                program.assign(
                    (self.point, self.method.interpolated(fraction)), (model.clock, self.next_time)
                )
                self._pull_row(due, self.point, self.by_output)
                pulled, weights = (
                    where(due, self.by_output, 0),
                    where(due, self.method.dense_weights(fraction), 0),
                )
                program.assign(
                    (self.by_outputs, self.by_outputs + pulled),
                    (self.by_slopes, self.by_slopes + weights[:, None] * pulled[:size]),
                )
                row = self.row - due
                program.assign((self.row, row), (self.next_time, read("times", row)))
                self.count_work()
            # The last slope has no weight in the step itself.
            program.assign((model.clock, self.clock_at(1)))
            program.call("pull_rhs", last, self.method.proposal, self.by_slopes[-1])

    def _step_back(self) -> None:
        program, model, slopes = self.program, self.model, self.method.slopes
        by_state, by_draw = self.adjoint[: model.size], self.adjoint[model.size :]
        if model.has_pulses:
            pulsed = self.accepted & (self.reached >= model.stop)
            with program.if_any(pulsed):
                program.assign((model.clock, self.reached))
                program.call("pull_pulsed", self.by_output, self.method.proposal, by_state)
                through = self.by_output + joined([0 * by_state, by_draw])
                program.assign((self.adjoint, where(pulsed, through, self.adjoint)))
        if model.moves_stops:
            # A jump that comes later leaves the old rates to act for that much longer.
            landed = self.accepted & (self.reached >= model.stop) & (self.reached < self.limits.end)
            with program.if_any(landed):
                gain = program.variables(1)
                program.assign((gain, combine("add", by_state * slopes[-1]) - self.later_gain))
                pulled = self.by_output[model.size :]
                program.call("pull_stop", pulled, self.y, gain)
                program.assign((by_draw, where(landed, by_draw + pulled, by_draw)))
        added = self.method.retreat(by_state, self.by_points, self.by_slopes) + self.by_outputs
        program.assign((self.adjoint, where(self.accepted, self.adjoint + added, self.adjoint)))
        if model.moves_stops:
            gain = combine("add", by_state * slopes[0])
            program.assign((self.later_gain, where(self.accepted, gain, self.later_gain)))

    def _write_gradient(self) -> None:
        program, size = self.program, self.model.size
        gradient = self.by_output[size:]
        program.call("pull_initial", gradient, self.y, self.adjoint[:size])
        program.assign((gradient, gradient + self.adjoint[size:]))
        program.write("gradient", self.draw * len(gradient), gradient)
