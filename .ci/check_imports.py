"""Run import-linter with the contracts in pyproject.toml.

It reads a package as one folder, so the top-level folders that install as `waitmark.*` are first copied into place.
"""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

project = Path("pyproject.toml").resolve()
folders = tomllib.loads(project.read_text())["tool"]["setuptools"]["package-dir"]
with TemporaryDirectory() as scratch:
    for package, folder in folders.items():
        shutil.copytree(folder, Path(scratch, *package.split(".")), ignore=shutil.ignore_patterns("__pycache__"))
    command = [Path(sys.executable).with_name("lint-imports"), project, "--no-cache"]
    sys.exit(subprocess.run(command, cwd=scratch).returncode)
