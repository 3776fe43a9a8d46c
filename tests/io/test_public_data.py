"""Other people's meshes and a published benchmark, read where they lie."""

import json
from pathlib import Path

import numpy as np
import pytest

from rbl_fenicsx.io.results.stored import StoredResult

from support import SHARED, cli, commands_on, conductivity, needs_shared, sets, solve, summary, table

pytestmark = needs_shared
BENCHMARK = SHARED / "public" / "aristoff_bangerth"
INSULATED = (111, 27.85436398, {(2, 1, "wire"), (2, 2, "insulation"), (1, 3, "convection")})
SQUARES = {(2, 3, "poly_box"), (2, 4, "background"), (1, 1, "poly_exterior"), (1, 5, "poly_box___background")}
MESHES = {
    "meshio_insulated-2.2.msh": INSULATED,
    "meshio_insulated-4.1.msh": INSULATED,
    "skfem_oriented_squares.msh": (266, 1, {*SQUARES, (0, 2, "poly_exterior_points")}),
    "skfem_tagged_gmsh4.msh": (80, 0.55, {(2, 8, "all"), (1, 6, "tagged"), (1, 7, "test")}),
    "skfem_ex28.msh": (1178, 30, set()),
    "skfem_quadratic_tri.msh": (119, 0.7853890707, set()),
    "skfem_mixedtriquad.msh": (16 + 2 * 36, 0.3864440765, {(2, 3, "domain"), (1, 2, "boundary")}),
    "solidspy_bridge_half.msh": (80, 13.43278081, set()),
    "petsc_box_innersphere_bin.msh": (577, 1, {(3, 1, None), (3, 2, None), (2, 1, None)}),
    "dolfinx_cooks_tri_mesh.xdmf": (104, 1440, set()),
    "cashocs_named/named_mesh.xdmf": (242, 1, {(2, 1, None), (1, 1, None), (1, 2, None), (1, 3, None)}),
}


@pytest.mark.parametrize(("ranks", "method"), [(1, "reduced-newton"), (2, "rbl")])
@pytest.mark.slow
def test_every_mesh_is_checked_simulated_and_solved(ranks, method):
    commands = []
    for number, name in enumerate(MESHES):
        path = SHARED / "public" / "meshes" / name
        low, high = json.loads(cli("check", path, "--json").out)["bounding_box"]
        text = cli("init", path).out.replace("u.csv", f"{number}.csv")
        Path(f"{number}.toml").write_text(
            text.replace('# truth = "1 + (x < 0.5)"', f'truth = "1 + (x < {(low[0] + high[0]) / 2})"')
        )
        commands += [
            ["check", path, "--json"],
            ["simulate", f"{number}.toml", "--out", f"{number}.csv", "--noise", 0.01],
            ["solve", f"{number}.toml", "--no-plot", *sets("conductivity.subdomains=cells", f"solver.method={method}")],
        ]
    results = commands_on(ranks, commands)
    assert [done.err for done in results if done.status] == []
    for number, (cells, size, groups) in enumerate(MESHES.values()):
        found = json.loads(results[3 * number].out)
        assert (found["cells"], found["size"]) == (cells, pytest.approx(size, rel=1e-8))
        assert {(group["dimension"], group["number"], group["name"]) for group in found["groups"]} == groups
        assert summary(f"{number}-result")["stop_reason"] == ("discrepancy" if method == "rbl" else "settled")
        arrays = StoredResult(Path(f"{number}-result")).grid.cell_data
        sizes = table(f"{number}-result/conductivity.csv")[arrays["subdomain"], -2]
        image, truth = arrays["conductivity"], arrays["truth"]
        halves = [np.average(image, weights=sizes * (abs(truth - value) < 0.01)) for value in (1, 2)]
        left = np.average((image - truth) ** 2, weights=sizes) / np.cov(truth, aweights=sizes, ddof=0)
        assert halves == pytest.approx([1, 2], abs=0.35 if method == "rbl" else 0.1)
        assert left < (1 if method == "rbl" else 1 / 3)  # of what the best uniform image would leave


def benchmark_problem(values):
    x, y = (np.array(np.divmod(np.arange(64), 8))[::-1] + 0.5) / 8
    np.savetxt("a.csv", np.column_stack([x, y, values]), delimiter=",", header="x,y,conductivity", comments="")
    Path("p.toml").write_text(f"""
        mesh = {{ cells = [32, 32], cell_type = "quadrilateral" }}
        conductivity = {{ subdomains = [8, 8], start = 1.0, truth = "a.csv" }}
        [[experiment]]
        source = 10.0
        boundary = [{{ on = "all", value = 0.0 }}]
        data = {{ file = {json.dumps(str(BENCHMARK / "measurements.csv"))}, kind = "sensors" }}
        noise = {{ relative = 0.007 }}
    """)


@pytest.mark.parametrize("number", range(5))
def test_aristoff_bangerth_outputs(number):
    benchmark_problem(np.loadtxt(BENCHMARK / f"input.{number}.txt").ravel())
    assert cli("simulate", "p.toml", "--points", BENCHMARK / "measurements.csv", "--out", "u.csv").status == 0
    np.testing.assert_allclose(table("u.csv")[:, 2], np.loadtxt(BENCHMARK / f"output.{number}.z.txt"), rtol=1e-9)


def test_aristoff_bangerth_reconstruction():
    truth = np.loadtxt(BENCHMARK / "theta_true.txt").ravel()
    benchmark_problem(truth)
    assert solve("p.toml")["converged"]
    assert np.mean(np.log(conductivity("out") / truth) ** 2) ** 0.5 <= 0.25
