"""Compiling and altering the test FMUs."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy

SOURCES = Path(__file__).with_name("fmus")
HEADERS = Path(fmpy.__file__).with_name("c-code")


def build_rig(version, folder):
    """FMPy wants every function of the standard; those that a rig leaves out just succeed."""
    name = f"rig{version}"
    functions = re.findall(
        r"#define (fmi\d\w+) +fmi\dFullName", (HEADERS / f"fmi{version}Functions.h").read_text()
    )
    rest = folder / f"{name}_rest.c"
    rest.write_text("".join(f"__attribute__((weak)) int {f}(void) {{ return 0; }}\n" for f in functions))
    library = folder / f"{name}{fmpy.sharedLibraryExtension}"
    command = ["cc", "-shared", "-fPIC", f"-I{HEADERS}", SOURCES / f"{name}.c", rest, "-o", library, "-lm"]
    subprocess.run(command, check=True)
    with zipfile.ZipFile(folder / f"{name}.fmu", "w") as archive:
        archive.write(SOURCES / f"{name}.xml", "modelDescription.xml")
        archive.write(
            library, f"binaries/{fmpy.platform_tuple if version == 3 else fmpy.platform}/{library.name}"
        )
    return folder / f"{name}.fmu"


def altered(fmu, change):
    """A copy in the working folder, after `change` has edited the dict of its files."""
    with zipfile.ZipFile(fmu) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    change(files)
    with zipfile.ZipFile("altered.fmu", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return "altered.fmu"


def replaced(name, old, new):
    return lambda files: files.update({name: files[name].replace(old, new)})


def for_windows(files):
    for name in [name for name in files if name.startswith("binaries/")]:
        files["binaries/win64/model.dll"] = files.pop(name)
