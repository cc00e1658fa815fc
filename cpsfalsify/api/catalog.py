"""What is bundled."""

from cpsfalsify.optimizers.registry import OPTIMIZERS
from cpsfalsify.problem.loading import bundled_problems
from cpsfalsify.systems.source import BUNDLED_MODELS


def catalog() -> dict[str, dict[str, str]]:
    """The bundled `problems`, `models` and `optimizers`: a summary by name, as `cpsfalsify list` shows."""
    first_lines = {
        name: path.read_text(encoding="utf-8").split("\n")[0] for name, path in bundled_problems().items()
    }
    return {
        "problems": {name: line.strip("# .") for name, line in first_lines.items()},
        "models": {name: entry[-1] for name, entry in BUNDLED_MODELS.items()},
        "optimizers": {name: entry[-1] for name, entry in OPTIMIZERS.items()},
    }
