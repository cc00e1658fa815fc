"""File names from users' text."""

import re
from collections.abc import Iterable
from itertools import count

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def file_stem(name: str) -> str:
    safe = re.sub(r"[^\w.-]+", "_", name)[:48].strip("._-") or "unnamed"
    return f"_{safe}" if _WINDOWS_DEVICES.fullmatch(safe) else safe


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A stem for each name, distinct even where letter case is ignored."""
    stems: dict[str, str] = {}
    taken = set()
    for name in names:
        candidates = (file_stem(name) + (f"-{number}" if number > 1 else "") for number in count(1))
        stems[name] = next(stem for stem in candidates if stem.casefold() not in taken)
        taken.add(stems[name].casefold())
    return stems
