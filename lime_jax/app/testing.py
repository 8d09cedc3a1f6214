"""The step that tests rules in a closed loop. It runs in a thread, and only when asked for."""

from typing import NamedTuple

import lime_jax as lj
from lime_jax.app.answers import Answer
from lime_jax.app.jobs import stage
from lime_jax.progress import listener
from lime_jax.reporting.sections import Points, Section

OF_THE_PROPOSAL = ("effort", "minimum_length", "maximum_length", "release_mortality")


class Test(NamedTuple):
    title: str
    help: str
    robustness: bool = False
    refit: bool = False


TESTS = {
    "quick": Test("Test the rules", "Takes the assessment to be right."),
    "robust": Test(
        "Test where it is wrong", "Adds six other truths, such as a domed gear or lower M.", robustness=True
    ),
    "refit": Test("Test reassessing too", "Adds a rule that repeats the assessment. It takes minutes.", refit=True),
}


def tested(answer: Answer, proposal: dict[str, float], test: Test) -> tuple[lj.Evaluation, list[Section]]:
    """With the sections of its report that the page does not have already."""
    overrides = {f"management.{key}": proposal[key] for key in OF_THE_PROPOSAL if key in proposal}
    if overrides.get("management.minimum_length") == 0:
        del overrides["management.minimum_length"]
    token = listener.set(lambda _, done, total: stage(f"Simulated {done:,} of {total:,} stocks", done, total))
    try:
        found = lj.mse(
            answer.result,
            robustness=test.robustness,
            overrides=overrides | {"management.refit": test.refit},
            chunk=None if test.refit else 10,
            progress=False,
        )
    finally:
        listener.reset(token)
    own = [one for one in found.sections() if one.anchor not in ("trajectories", "repeat") and one.title != "Warnings"]
    warnings = Points("Warning", [text for text in found.warnings if text not in answer.result.warnings])
    return found, [own[0], Section("Warnings", [warnings]), *own[1:]]
