"""Which method to choose: errors on three phantoms and on sparse sensors."""

from pathlib import Path

import rbl_fenicsx as rbl

from .phantoms import PHANTOMS, square, without_noise_level
from .running import ROOT, iteration_solves, print_table

NEWTON = {"method": "reduced-newton"}
CHOICES = {
    "reduced Newton, no noise level": NEWTON,
    "reduced Newton, with the noise level": NEWTON,
    "RBL": {},
    "RBL, smooth": {"penalty": "smooth"},
    "Gauss–Newton": {"method": "gauss-newton"},
    "Gauss–Newton, tv, τ = 1.02": {"method": "gauss-newton", "penalty": "tv", "tau": 1.02},
    "Landweber with momentum": {"method": "landweber"},
}


def report(folder: Path) -> None:
    paths = {name: square(folder, name) for name in PHANTOMS} | {"plate": ROOT / "examples" / "plate.toml"}
    boxes = {"plate": ["conductivity.subdomains=[20, 12]", "conductivity.start=50"]}
    aided = {name: rbl.load_problem(path, boxes.get(name, ()))[0] for name, path in paths.items()}
    unaided = {
        name: rbl.load_problem(without_noise_level(path, folder), boxes.get(name, ()))[0]
        for name, path in paths.items()
    }
    rows: list[dict[str, object]] = []
    for name, settings in CHOICES.items():
        problems = unaided if "no noise level" in name else aided
        runs = {key: rbl.reconstruct(problem, **settings).summary for key, problem in problems.items()}
        cells = {key: f"{found['error']:.3f} ({iteration_solves(found)})" for key, found in runs.items()}
        rows.append({"method": name, **cells})
    best = {key: p.error(p.subdomains.mean(p.truth[0])) for key, p in aided.items()}
    for name, errors in (
        ("the start", {key: p.error(p.start) for key, p in aided.items()}),
        ("the best that the subdomains allow", best),
    ):
        rows.append({"method": name, **{key: f"{error:.3f}" for key, error in errors.items()}})
    print_table("Errors, with the PDE solves in brackets.", rows)
