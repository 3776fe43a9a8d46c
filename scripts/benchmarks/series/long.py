"""Time and memory of the command for 100 and for 1,000 files of the circling rod."""

import json
import resource
from pathlib import Path

import numpy as np

from ..running import ROOT, print_table, run
from .rod import Tank


def report(folder: Path) -> None:
    tank, example, rows = Tank(folder), ROOT / "examples", list[dict[str, object]]()
    table = np.loadtxt(example / "tank_rods.csv", delimiter=",", skiprows=1)
    for count in (100, 1000):
        (files := folder / f"rod-{count}").mkdir(exist_ok=True)
        for number in range(count):
            table[:, -1] = tank.frame(number)
            np.savetxt(files / f"{number}.csv", table, "%.10g", ",", header="a,b,m,n,current,voltage", comments="")
        pattern = f"survey[1].data.file={json.dumps(str(files / '*.csv'))}"
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        (megabytes,) = run("solve", example / "tank.toml", "--set", pattern, "--no-plot", "--out", folder / "long")
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        frames = json.loads((folder / "long" / "summary.json").read_text())["frames"]
        rows.append({"frames": count, "converged": sum(frame["converged"] for frame in frames)})
        rows[-1] |= {"CPU seconds": seconds, "peak MB": megabytes}
    print_table("The whole command without pictures, with a file for each frame.", rows)
