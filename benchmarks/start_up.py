"""Whole commands with warm caches, beside a Python that only imports what they cannot do without."""

import subprocess
import sys
import tempfile

from timing import seconds


def took(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(
            lambda: subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        )


for command, imports in (
    ("--help", "typer"),
    ("falsify autotrans --optimizer bca --seed 1", "numba, matplotlib.figure"),
    ("falsify autotrans", "numba, matplotlib.figure"),
):
    whole, floor = took("-m", "cpsfalsify", *command.split()), took("-c", f"import {imports}")
    print(f"{command}: {whole:.2f} s, {whole / floor:.1f} times importing {imports}")
