"""The constants of the bundled models, from `models/<name>/constants.toml`."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cpsfalsify.files.bundled import MODELS
from cpsfalsify.files.documents import read_toml
from cpsfalsify.systems.system import Description, Port
from cpsfalsify.trace import Array


@dataclass(frozen=True)
class Constants:
    description: Description
    parameters: dict[str, float]
    tables: dict[str, Array]


@cache
def constants_of(model: str) -> Constants:
    document = read_toml(MODELS / model / "constants.toml")
    inputs, outputs = (
        {
            name: Port(
                (float(port["range"][0]), float(port["range"][1])) if "range" in port else None,
                port.get("unit", ""),
                port.get("integer", False),
                port.get("default", 0.0),
            )
            for name, port in document[kind].items()
        }
        for kind in ("inputs", "outputs")
    )
    parameters = document.get("parameters", {})
    description = Description(inputs, outputs, parameters, document["horizon"], document["step"])
    tables = {name: np.array(rows, dtype=np.float64) for name, rows in document.get("tables", {}).items()}
    return Constants(description, parameters, tables)
