"""Run a stored counterexample again."""

import math
import os
from dataclasses import replace
from pathlib import Path

from cpsfalsify.errors import InputError
from cpsfalsify.problem.counterexample import load_counterexample
from cpsfalsify.report.findings import tally_result
from cpsfalsify.report.results import Result
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.search.repeating import repeat_violations
from cpsfalsify.search.runner import Runner
from cpsfalsify.search.tally import Tally
from cpsfalsify.systems.source import ModelLike


def replay(counterexample: str | os.PathLike[str], *, model: ModelLike | None = None) -> Result:
    """Simulate the input of a counterexample file, on its own model or on `model`, and judge it anew."""
    stored = load_counterexample(counterexample, model)
    with Evaluator(stored.problem) as evaluator:
        for name in evaluator.space.variables:
            raise InputError(f"{counterexample}: {name} is a range; a counterexample needs one value for it")
        tally = Tally(Runner(evaluator))
        # On a bench, one run without the violation does not show that it is gone.
        bench = stored.problem.bench
        tally.run([{}] * max(bench.spec.table.repeats if bench else 1, 1))
        repeat_violations(tally)
        result = tally_result(tally)
    ((name, found),) = result.requirements.items()
    notes = list(found.notes)
    if model is None and not bench and stored.model_digest not in (None, stored.problem.model.digest()):
        notes.append(f"{stored.problem.model.file} has changed since the counterexample was found")
    if found.robustness is not None and not math.isclose(found.robustness, stored.robustness, abs_tol=1e-6):
        notes.append(f"the robustness was {stored.robustness:.6g} when the counterexample was found")
    found = replace(found, notes=tuple(notes), parameters=stored.point, counterexample=Path(counterexample))
    return replace(result, requirements={name: found})
