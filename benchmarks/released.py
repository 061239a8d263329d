"""Installs the latest release under build/, so that a benchmark can time it beside the checkout in the same run."""

import shutil
import subprocess
import sys
from pathlib import Path

COMMIT = "8d16a38"
CHECKOUT = Path(__file__).resolve().parents[1]
FOLDER = CHECKOUT / "build" / f"released-{COMMIT}"
SOURCE = FOLDER / "source"


def released() -> Path:
    """The release's `waitmark` command. The first call installs it, with its own constraints.

    pip compiles the bytecode of all that it installs, so the first timed command does not.
    """
    environment, finished = FOLDER / "venv", FOLDER / "installed"
    if not finished.exists():
        print(f"Installing {COMMIT} in {FOLDER}", file=sys.stderr)
        shutil.rmtree(FOLDER, ignore_errors=True)
        SOURCE.mkdir(parents=True)
        archive = subprocess.run(["git", "archive", COMMIT], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x"], cwd=SOURCE, check=True, input=archive)
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        install = ["-m", "pip", "install", "--quiet", "--compile", "--constraint", "constraints.txt", "."]
        subprocess.run([environment / "bin" / "python", *install], cwd=SOURCE, check=True, stdout=sys.stderr)
        finished.touch()
    return environment / "bin" / "waitmark"


if __name__ == "__main__":
    print(released())
