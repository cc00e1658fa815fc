"""The folder in which a search leaves its results."""

import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

from cpsfalsify.errors import InputError
from cpsfalsify.files.documents import write_json
from cpsfalsify.problem.counterexample import counterexample_document
from cpsfalsify.report.results import RequirementResult, Result
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.stl.monitor import Verdict

OutLike = str | os.PathLike[str] | bool | None

RESULT_FILE = "result.json"
_COUNTEREXAMPLE, _TRACE, _PLOT = ".counterexample.json", ".trace.csv", ".png"
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name a file name that is safe, and distinct even where letter case is ignored."""
    stems: dict[str, str] = {}
    for name in names:
        safe = re.sub(r"[^\w.-]+", "_", name)[:48].strip("._-") or "unnamed"
        safe = f"_{safe}" if _WINDOWS_DEVICES.fullmatch(safe) else safe
        taken = {stem.casefold() for stem in stems.values()}
        candidates = (safe if number == 1 else f"{safe}-{number}" for number in count(1))
        stems[name] = next(stem for stem in candidates if stem.casefold() not in taken)
    return stems


def chosen_folder(out: OutLike, name: str) -> Path | None:
    """The folder that an `out` argument asks for. True creates the first free `runs/name-1`, `-2`, ..."""
    if out is not True:
        return Path(out) if out else None
    parent = Path("runs")
    stem = file_stems([name])[name]
    number = 1
    while True:
        folder = parent / f"{stem}-{number}"
        try:
            folder.mkdir(parents=True)
            return folder
        except OSError as error:
            if not os.path.lexists(folder):
                raise _unwritable(parent, error) from None
        number += 1


class RunFolder:
    """Checked before the search starts, so that no simulation is spent on results that cannot be kept."""

    def __init__(self, path: Path, requirements: Iterable[str]) -> None:
        self.path = path
        self._stems = file_stems(requirements)
        names = [
            stem + suffix for stem in self._stems.values() for suffix in (_COUNTEREXAMPLE, _TRACE, _PLOT)
        ]
        try:
            for name in (RESULT_FILE, *names):
                if (path / name).exists():
                    raise InputError(
                        f"{path}: it already holds {name}; choose another folder or remove this one"
                    )
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
        except OSError as error:
            raise _unwritable(path, error) from None

    def save(self, result: Result, evaluator: Evaluator) -> Result:
        """Write the files, and return the result with their paths filled in."""
        saved = {name: self._save(found, evaluator) for name, found in result.requirements.items()}
        result = replace(result, requirements=saved, folder=self.path)
        # Names alone, so that the folder can be moved.
        document = result.to_dict() | {"folder": "."}
        for entry in document["requirements"].values():
            entry.update(
                {key: Path(entry[key]).name for key in ("counterexample", "trace", "plot") if entry[key]}
            )
        write_json(self.path / RESULT_FILE, document)
        return result

    def _save(self, result: RequirementResult, evaluator: Evaluator) -> RequirementResult:
        from cpsfalsify.report.plot import save_figure

        if result.trace is None or result.robustness is None:
            return result
        counterexample, trace, plot = (
            self.path / (self._stems[result.name] + suffix) for suffix in (_COUNTEREXAMPLE, _TRACE, _PLOT)
        )
        if result.verdict == Verdict.VIOLATED:
            requirement, point = evaluator.judges[result.name].requirement, result.parameters or {}
            document = counterexample_document(
                evaluator.problem, evaluator.fit, requirement, point, result.robustness, self.path
            )
            write_json(counterexample, document)
            result = replace(result, counterexample=counterexample)
        assert result.trace is not None
        result.trace.to_csv(trace)
        save_figure(result.plot(), plot)
        return replace(result, trace_file=trace, plot_file=plot)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write to this folder: {error.strerror}; choose another with --out")
