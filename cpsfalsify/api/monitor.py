"""Judge a recorded trace."""

from dataclasses import replace
from pathlib import Path

from cpsfalsify.errors import InputError
from cpsfalsify.files.logs.table import Table, TableLike, open_table
from cpsfalsify.problem.requirements import ALIASES, SpecLike, read_spec, resolved
from cpsfalsify.report.findings import requirement_result
from cpsfalsify.report.results import Result, TraceResult
from cpsfalsify.search.judge import Judge, MonitorName, check_monitor_name
from cpsfalsify.stl.formula import signals_in
from cpsfalsify.stl.parser import Requirement
from cpsfalsify.stl.timeline import Timeline
from cpsfalsify.trace import Trace


def monitor(trace: TableLike, spec: SpecLike, *, monitor: MonitorName = "fast") -> Result:
    """Judge `trace` by `spec`, a formula or an `.stl` file.

    `trace` is the path of a log, the result of `simulate`, or a DataFrame or dict of arrays with `time`.
    """
    check_monitor_name(monitor)
    requirements = read_spec(spec, "spec")
    table = open_table(trace, "trace")
    requirements = [_over_columns(requirement, table) for requirement in requirements]
    names = dict.fromkeys(name for r in requirements for name in signals_in(r.formula) if name != "time")
    reals = trace.reals if isinstance(trace, Trace) else frozenset()
    samples = TraceResult(table.time, {name: table.column(name) for name in names}, reals)
    timeline = Timeline(samples.time)
    file = table.path if isinstance(table.path, Path) else None
    results = {}
    for requirement in requirements:
        judge = Judge(requirement, timeline)  # RTAMT scores the one trace in either mode.
        results[requirement.name] = replace(
            requirement_result(judge, samples, judge.score(samples)), trace_file=file
        )
    return Result(results, notes=tuple(table.notes))


def _over_columns(requirement: Requirement, table: Table) -> Requirement:
    """A column answers to its name without a unit and in any letter case."""
    wanted = [*signals_in(requirement.formula), *ALIASES.values()]
    found = [name for name in wanted if name not in table.names and table.find(name)]
    try:
        return resolved(requirement, [*table.names, *found])
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
