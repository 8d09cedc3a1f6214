"""The work with the steps that led to it, and those that were taken back."""

from typing import NamedTuple

from lime_jax.app.work import Work

MOST_STEPS = 50


class Step(NamedTuple):
    work: Work
    what: str = ""  # the action that gave it
    afresh: bool = False  # whether the step before is of another stock


class Steps(NamedTuple):
    steps: tuple[Step, ...]
    place: int = 0

    @property
    def work(self) -> Work:
        return self.steps[self.place].work

    @property
    def to_undo(self) -> Step | None:
        return self.steps[self.place] if self.place else None

    @property
    def to_redo(self) -> Step | None:
        return self.steps[self.place + 1] if self.place + 1 < len(self.steps) else None

    def then(self, step: Step, continued: bool = False) -> "Steps":
        """A step that is `continued`, as by a slider that is still moving, takes the place of the last if alike."""
        merged = continued and self.to_undo is not None and self.to_undo[1:] == step[1:] and not step.afresh
        steps = (*self.steps[: self.place + (not merged)], step)[-MOST_STEPS - 1 :]
        return Steps(steps, len(steps) - 1)
