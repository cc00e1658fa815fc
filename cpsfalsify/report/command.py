"""The command that repeats a job."""

import os
import shlex
from collections.abc import Iterable, Mapping
from typing import Any


def command_line(verb: str, arguments: Iterable[object], **options: Any) -> str:
    """Empty if the job was given Python objects, which no command can name."""
    words: list[object] = ["cpsfalsify", verb, *arguments]
    for name, given in options.items():
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and value is not False:
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    if not all(isinstance(word, str | int | float | os.PathLike) for word in words):
        return ""
    return shlex.join(map(str, words))


def assigned(values: Mapping[str, Any] | None) -> list[str]:
    return [f"{name}={value}" for name, value in (values or {}).items()]
