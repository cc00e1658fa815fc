"""Users' own Python objects, named as `file.py:object`."""

import hashlib
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from cpsfalsify.errors import InputError, located, unknown
from cpsfalsify.files.text import missing_file

_REFERENCE = re.compile(r"(?P<file>.+\.py)(:(?P<name>[\w.]*))?", re.IGNORECASE)
_PACKAGE = str(Path(__file__).parents[1])


def split_reference(reference: str) -> tuple[Path, str] | None:
    """The file and the object's name, or None if `reference` names no Python file."""
    match = _REFERENCE.fullmatch(reference)
    if match is None:
        return None
    if not match["name"]:
        raise InputError(f"{reference}: name the object in the file, as in {match['file']}:my_function")
    return Path(match["file"]), match["name"]


def load_callable(path: Path, name: str) -> Any:
    """Run the file and return its function or other callable `name`."""
    found: Any = _run_file(path)
    with located(path):
        for part in name.split("."):
            if not hasattr(found, part):
                members = getattr(found, "__dict__", {}).items()
                raise unknown("object", part, [key for key, item in members if callable(item)])
            found = getattr(found, part)
        if not callable(found):
            raise InputError(f"{name!r} is of type {type(found).__name__}; name a function")
    return found


def describe_exception(error: BaseException, file: Path | None = None) -> str:
    """One line for an exception from users' code: what was raised, and where (in `file`, if it can)."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    own = [frame for frame in foreign if file and Path(frame.filename) == file.resolve()] or foreign
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": ") + place


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise missing_file(path)
    file = path.resolve()
    # Two models may both be called model.py, and neither may shadow an installed module.
    module = ModuleType(f"_cpsfalsify_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    try:
        # Not through the import system: its bytecode cache misses an edit made within a second.
        exec(compile(file.read_bytes(), file, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: cannot load the file: {describe_exception(error, path)}") from error
    return module
