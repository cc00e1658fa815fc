"""The built wheel, the examples and the commands in the manual."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT, run_process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def documented(page):
    """The `cpsfalsify` commands in a page's `sh` blocks. Blocks that cannot run here are `text`."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith("cpsfalsify ")]


def test_the_main_job_runs_from_the_wheel_alone():
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(Path("dist").glob("*.whl"))).extractall("site")
    ran = run_process(
        "falsify",
        "autotrans",
        "--model",
        "autotrans-fmu",
        "--json",
        env=os.environ | {"PYTHONPATH": str(Path("site").resolve())},
    )
    assert ran.only["verdict"] == "violated"
    assert list(Path("site").rglob("*.nbi")), "the unpacked copy ran, and cached what it compiled"


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("paper_table.py", "-0.3564"),
        ("oscillator.py", " violated"),
        ("regression.py", "mended: passed, 1 replayed"),
    ],
)
def test_example_scripts(script, expected):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / script], capture_output=True, text=True, check=True
    )
    assert expected in done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if documented(page)], ids=lambda page: page.name)
def test_documented_commands(cli, page):
    shutil.copytree(ROOT / "examples", "examples")
    for line in documented(page):
        stated = re.search(r"# exits (\d)", line)
        ran = cli(*shlex.split(line, comments=True)[1:])
        assert ran.status == (int(stated[1]) if stated else 0), f"{line}\n{ran.err}"
