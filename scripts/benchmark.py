"""Measures speed, memory and error, and prints the tables of docs/performance.md.

Run it with the Python of an environment that has rbl-fenicsx, on an otherwise idle machine.
"""

import argparse
import importlib
import logging
import os
import tempfile
from pathlib import Path

SECTIONS = {
    "newton": "newton",
    "trials": "trials.errors",
    "constants": "trials.constants",
    "fine": "fine",
    "methods": "methods",
    "cases": "cases",
    "peer": "peers.against_adjoint",
    "paper": "peers.against_landweber",
    "forms": "forms.examples",
    "forms-peer": "forms.speed",
    "time-peer": "in_time.speed",
    "frames": "in_time.frames",
    "size": "sizes",
    "images": "images",
    "cube": "cluster.cube",
    "scale": "cluster.scale",
    "measured": "surveys.scores",
    "pyeit": "surveys.against_pyeit",
    "tank": "surveys.tank",
    "field": "field.measured",
    "grounds": "field.simulated",
    "start-up": "field.start_up",
    "large": "field.large",
    "rod": "series.rod",
    "slow": "series.slow_fields",
    "plume": "series.line",
    "long": "series.long",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--data", type=Path, help="a folder that keeps the simulated data between runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"there is no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    os.environ["OMP_NUM_THREADS"] = "1"
    logging.getLogger("rbl_fenicsx").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.data or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.sections or SECTIONS:
            importlib.import_module(f"benchmarks.{SECTIONS[name]}").report(folder)


if __name__ == "__main__":
    main()
