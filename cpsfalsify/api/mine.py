"""Find how tight a formula's constant can be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cpsfalsify.errors import InputError, NoVerdictError, located
from cpsfalsify.files.schema import number, number_range
from cpsfalsify.optimizers.registry import OptimizerLike, name_of
from cpsfalsify.problem.counterexample import CounterexampleDocument
from cpsfalsify.problem.loading import ProblemLike, load_problem
from cpsfalsify.problem.problem import Problem
from cpsfalsify.problem.requirements import SpecLike
from cpsfalsify.regression.mining import Miner
from cpsfalsify.report.command import command_line
from cpsfalsify.report.findings import requirement_result, tally_result, trace_result
from cpsfalsify.report.folder import OutLike, RunFolder, chosen_folder
from cpsfalsify.report.progress import progress_bar
from cpsfalsify.report.results import Result
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.search.loop import Search
from cpsfalsify.search.runner import Runner
from cpsfalsify.search.tally import FailedRun, Tally
from cpsfalsify.stl.monitor import Verdict
from cpsfalsify.systems.source import ModelLike


@dataclass(frozen=True, kw_only=True)
class MinedConstant(Result):
    """Its one requirement is the formula at `broken`, with the witness as its counterexample."""

    constant: str
    value: float | None
    """The tightest value that no simulation broke; None if the whole range, or none of it, was broken."""
    broken: float | None
    """The value next to it, which the witness breaks."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"constant": self.constant, "value": self.value, "broken": self.broken}

    def describe(self) -> str:
        if self.broken is None:
            return (
                f"No value of {self.constant} in the range was broken; move the range towards tighter values."
            )
        if self.value is None:
            return f"Both ends of the range of {self.constant} were broken; widen it."
        return (
            f"{self.constant} = {self.value:.9g} is the tightest value that {self.simulations} simulations "
            f"did not break. The witness breaks {self.broken:.9g}."
        )


def mine(
    problem: ProblemLike,
    constant: str,
    between: Sequence[float],
    *,
    spec: SpecLike | None = None,
    requirement: str | None = None,
    model: ModelLike | None = None,
    precision: float | None = None,
    optimizer: OptimizerLike | None = None,
    budget: int | None = None,
    seed: int | None = None,
    out: OutLike = None,
    progress: bool | None = None,
) -> MinedConstant:
    """The tightest value of `constant`, `between` two ends, that the search cannot break.

    The constant is a name in the formula, as in `G(speed < top)`, or a `const` of an `.stl` file; it may
    bound a window. The formula must get only easier, or only harder, as it grows. `precision` is by
    default a millionth of the range.
    """
    with located("range"):
        low, high = number_range(between)
    with located("precision"):
        step = (high - low) * 1e-6 if precision is None else number(precision)

    def problem_at(value: float) -> Problem:
        return load_problem(
            problem, model, spec, [requirement] if requirement else [], constants={constant: value}
        )

    ends = [
        problem_at(value).adjusted(optimizer=optimizer, budget=budget, seed=seed) for value in (low, high)
    ]
    if len(ends[0].requirements) > 1:
        raise InputError(f"{ends[0].origin}: it has several requirements; pick one with --requirement")
    if ends[0].requirements[0].formula == ends[1].requirements[0].formula:
        raise InputError(
            f"{constant!r} makes no difference to {ends[0].requirements[0].text}; check the name and range"
        )
    search, name = ends[0].search, ends[0].requirements[0].name
    miner = Miner(lambda value: problem_at(value).requirements[0], (low, high), step)
    spent, failed = 0, list[FailedRun]()
    with Evaluator(ends[0]) as evaluator, progress_bar(search.budget, "simulations", progress) as advance:
        evaluator.require(ends[1].requirements)
        path = chosen_folder(out, ends[0].name)
        folder = path and RunFolder(path, [name])
        # Each round aims at the value that the rounds before have left standing.
        for round_, until in enumerate((search.budget // 2, 3 * search.budget // 4, search.budget)):
            if until == spent or (miner.witness and miner.unbroken is None):
                continue
            evaluator.require(
                problem_at((low + high) / 2 if miner.unbroken is None else miner.unbroken).requirements
            )
            tally = Tally(Runner(evaluator), keep_going=True)
            tally.listeners.append(miner.consider)
            Search(
                tally, search.model_copy(update={"budget": until - spent, "seed": search.seed + round_})
            ).run()
            failed += [replace(run, simulation=spent + run.simulation) for run in tally.failed_runs]
            spent += tally.simulations
            if advance:
                advance(spent, "")
            if not tally.standings[name].best:
                raise NoVerdictError(tally_result(tally).requirements[name].notes[0])
        result = replace(tally_result(tally), simulations=spent, failed_runs=tuple(failed))
    if witness := miner.witness:
        found = requirement_result(
            witness.judge, trace_result(witness.trace, evaluator.fit), witness.judge.score(witness.trace)
        )
        assert found.verdict == Verdict.VIOLATED and found.robustness is not None
        document = CounterexampleDocument.of(
            evaluator.problem, evaluator.space, witness.judge.requirement, witness.point, found.robustness
        )
        found = replace(found, simulations=spent, parameters=dict(witness.point), _document=document)
        result = replace(result, requirements={name: found})
    fields = vars(result) | {"search": dict(search) | {"optimizer": name_of(search.optimizer)}}
    mined = MinedConstant(
        **fields, constant=constant, value=miner.unbroken, broken=witness.value if witness else None
    )
    options = {
        "spec": spec,
        "requirement": requirement,
        "model": model,
        "precision": precision,
        "optimizer": optimizer,
    }
    command = command_line(
        "mine", [problem], constant=f"{constant}=[{low}, {high}]", **options, budget=budget, seed=seed
    )
    return (
        folder.save(mined, title=f"{ends[0].name}: {mined.describe()}", command=command) if folder else mined
    )
