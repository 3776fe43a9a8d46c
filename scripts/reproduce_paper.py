"""Table 1 and Figures 1 to 3 of Garmatter, Haasdonk and Harrach, Inverse Problems 32 (2016) 035001.

Run it on one rank, with the Python of an environment that has rbl-fenicsx. It takes a few minutes.
"""

import argparse
import contextlib
import io
from pathlib import Path

from mpi4py import MPI  # noqa: F401  It must start before DOLFINx loads.

from benchmarks import paper_experiments, paper_figures
from benchmarks.running import print_table

# Table 1 of the paper: seconds, outer steps, steps and PDE solves.
PUBLISHED = {
    ("full", "Landweber"): (187_189, "", 608_067, 1_216_134),
    ("full", "RBL"): (14_661, 20, 608_083, 40),
    ("partial", "Landweber"): (173_759, "", 580_129, 1_160_258),
    ("partial", "RBL"): (10_638, 20, 580_133, 40),
}


def table_rows(name: str, setting: paper_experiments.Setting) -> list[dict[str, object]]:
    paper, steps = setting.paper.summary, setting.landweber_steps
    solves = paper["pde_solves"] - paper["setup_solves"]
    ours = {
        "Landweber": (f"{steps * setting.step_seconds:,.0f} *", "", f"{steps:,} *", f"{2 * steps + 1:,} *"),
        "RBL": (paper["seconds"]["solve"], paper["outer_steps"], paper["steps"], solves),
    }
    columns = ("seconds", "outer steps", "steps", "PDE solves")
    return [
        {"setting": name, "method": method, "source": source, **dict(zip(columns, figures, strict=True))}
        for method, found in ours.items()
        for source, figures in (("published", PUBLISHED[name, method]), ("ours", found))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper-figures"), help="default: paper-figures")
    folder = parser.parse_args().out
    (folder / "data").mkdir(parents=True, exist_ok=True)
    settings = {}
    for name in ("full", "partial"):
        print(f"Running the {name} setting.", flush=True)
        settings[name] = paper_experiments.run_setting(folder / "data", partial=name == "partial")
    paper_figures.reconstructions(settings, folder / "figure1.png")
    paper_figures.update_errors(settings, folder / "figure2.png")
    paper_figures.errors_by_noise(settings, folder / "figure3.png")
    with contextlib.redirect_stdout(io.StringIO()) as text:
        rows = [row for name, setting in settings.items() for row in table_rows(name, setting)]
        print_table("Table 1. * is extrapolated, from 50 timed steps and a run at ω = 0.1/‖F′‖².", rows)
        print()
        for name, setting in settings.items():
            print(f"- {name}: ‖σ_RBL − σ_LW‖ = {setting.distance:.3g} at ω = 0.1/‖F′‖².", end=" ")
            print(
                f"The truth's subdomain means miss the noise-free data by {setting.model_error:.2%}. Other "
                f"conductivities absorb most of that, and model error takes over at {setting.limiting_noise:.2%} "
                "noise: from there the discrepancy is not met and the error levels off."
            )
        print("- published, full: ‖σ_RBL − σ_LW‖ = 1.118e-05 at the paper's ω.")
    (folder / "table1.md").write_text(text.getvalue().lstrip(), encoding="utf-8")
    print(text.getvalue(), f"The table and the figures are in {folder}.", sep="\n")


if __name__ == "__main__":
    main()
