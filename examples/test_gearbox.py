"""Requirements as ordinary tests: pytest examples/test_gearbox.py"""

from pathlib import Path

import pytest

import cpsfalsify


@pytest.mark.parametrize("requirement", ["red_line", "top_speed"])
def test_gearbox(requirement: str) -> None:
    cpsfalsify.assert_holds(Path(__file__).with_name("gearbox.toml"), requirement, budget=100)
