"""Runs simulation designs and prints their performance: python benchmarks/simulate.py REPLICATES DESIGN ..."""

import sys

from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import run_replicates
from waitmark.simulate.performance import performance

if __name__ == "__main__":
    for name in sys.argv[2:]:
        table = performance(DESIGNS[name], [run_replicates(DESIGNS[name], 0, int(sys.argv[1]), seed=1)])
        print(table.filter(regex="^(?!.*_mce)").dropna(axis=1, how="all").round(4).to_string(index=False), flush=True)
