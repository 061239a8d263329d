"""What a command loads. The order of the packages is checked by `make lint`."""

import subprocess
import sys


def test_help_loads_no_heavy_library(tmp_path):
    script = "import sys, waitmark.cli.main as cli; cli.main(['--help']); "
    script += "print({'prefect', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).endswith("set()\n")
