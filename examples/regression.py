"""A design passes, a changed shift table breaks it, and the mended one passes with that input stored."""

import tempfile
import tomllib
from pathlib import Path

import cpsfalsify

problem = tomllib.loads(Path(__file__).with_name("gearbox.toml").read_text(encoding="utf-8"))

with tempfile.TemporaryDirectory() as corpus:
    for design, scale in (("original", 1.0), ("later upshifts", 1.1), ("mended", 1.02)):
        problem["parameters"]["upshift_scale"] = scale
        suite = cpsfalsify.test(problem, corpus=corpus)
        print(
            f"{design}: {'passed' if suite.passed else 'FAILED'}, {suite.replayed} replayed from the corpus"
        )
        for check in suite.checks.values():
            if not check.passed:
                print(check.describe())
