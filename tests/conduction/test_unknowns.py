"""The derivatives in unknown numbers, in the full model and in the reduced one."""

import numpy as np
import pytest
from cases.surveys import PLATES, everything, square

import rbl_fenicsx as rbl
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

HELD = rbl.Value("left", lambda x: 300 + x[1])
RANDOM = np.random.default_rng(0)
SEEN = {"data": rbl.Sensors(RANDOM.uniform(0.1, 0.9, (12, 2)), RANDOM.normal(300, 1, 12)), "noise": rbl.Noise(std=0.1)}
READ = {"data": rbl.Readings(everything(8).currents, everything(8).pairs, RANDOM.normal(size=64), std=0.1)}
KINDS = {
    "transfer": lambda n: [rbl.Experiment(boundary=[HELD, rbl.Transfer("top", n, 290.0)], **SEEN)],
    "exchange": lambda n: [rbl.Experiment(source=1.0, exchange=rbl.Exchange(n, 299.0), boundary=[HELD], **SEEN)],
    "flux": lambda n: [rbl.Experiment(boundary=[HELD, rbl.Flux("top", n)], **SEEN)],
    "source": lambda n: [rbl.Experiment(source=n, boundary=[HELD], **SEEN)],
    "rate": lambda n: [rbl.Experiment(points=[rbl.PointSource([0.4, 0.6], n)], boundary=[HELD], **SEEN)],
    "contact": lambda n: [rbl.Survey(PLATES, contact=n, **READ)],
    "shared": lambda n: [
        rbl.Experiment(boundary=[HELD, rbl.Transfer("top", n, 290.0), rbl.Transfer("right", n, 305.0)], **SEEN),
        rbl.Experiment(source=5.0, boundary=[rbl.Transfer("bottom", n, 298.0)], **SEEN),
        rbl.Survey(PLATES, contact=0.1, exchange=rbl.Exchange(n), **READ),
    ],
}
SIGMA = np.exp(RANDOM.normal(size=9) / 2)


def problem(experiments):
    return rbl.Problem(square(), experiments, subdomains=[3, 3], start=1.0)


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def model(kind):
    with FullModel(problem(KINDS[kind](rbl.Unknown(2.0, "n"))).discretisation) as model:
        yield model


def test_a_factor_gives_the_model_of_that_number(kind, model):
    (term,) = model.system.unknowns
    point = model.evaluate(SIGMA, factors=np.array([1.7]))
    with FullModel(problem(KINDS[kind](term.value(1.7))).discretisation) as known:
        twin = known.evaluate(SIGMA)
        assert point.misfit == pytest.approx(twin.misfit, rel=1e-9)
        np.testing.assert_allclose(
            model.discretisation.physical(point.state), known.discretisation.physical(twin.state), atol=1e-8
        )


def test_the_tangent_leaves_a_remainder_of_second_order_and_agrees_with_the_dual(model):
    system, factors, change, direction = model.system, np.array([1.3]), np.array([0.8]), SIGMA * np.cos(np.arange(9))
    point = model.evaluate(SIGMA, factors=factors)
    slope = system.observation @ point.tangent(direction, change)
    remainders = [
        system.data_norm(
            point.residual - model.evaluate(SIGMA + h * direction, None, factors + h * change).residual - h * slope
        )
        for h in (1e-2, 1e-3)
    ]
    assert np.log10(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.03)
    (term,) = system.unknowns
    by_dual = point.dual() @ (term.matrix @ point.state - term.load) * change[0]
    by_dual += system.parameters.dot(direction, point.gradient())
    assert by_dual == pytest.approx(system.data_dot(slope, point.residual), rel=1e-8)


def test_the_reduced_derivative(model):
    system, reduced = model.system, JointModel(model.system, model.operator_groups, 10, 100)
    for power, factor in ((0.0, 1.0), (1.0, 1.5)):
        full = model.evaluate(SIGMA**power, factors=np.array([factor]))
        reduced.enrich(Snapshot(full.sigma, full.state, full.dual()))
    point = reduced.evaluate(full.sigma, full.factors)
    assert point.misfit == pytest.approx(full.misfit, rel=1e-8)
    exact = system.data_dot(system.observation @ full.tangent(0 * SIGMA, np.ones(1)), full.residual)
    assert point.derivative().backward(point.residual)[1][0] == pytest.approx(exact, rel=1e-6)

    x, change = np.append(SIGMA**0.4, 0.7), np.cos(np.arange(10))
    here, *near = (reduced.evaluate(*np.split(x + h * change, [9])) for h in (0, 1e-2, 1e-3))
    slope = here.derivative().forward(*np.split(change, [9]))
    remainders = [
        np.linalg.norm(here.residual - p.residual - h * slope) for p, h in zip(near, (1e-2, 1e-3), strict=True)
    ]
    assert np.log10(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.03)


def test_unknowns_without_a_name_are_separate():
    names = [term.name for term in problem(KINDS["shared"](rbl.Unknown(2.0))).discretisation.system.unknowns]
    keys = ["[1].boundary[2]", "[1].boundary[3]", "[2].boundary[1]"]
    assert names == [*(f"experiment{key}.transfer" for key in keys), "survey[1].exchange.transfer"]


N = rbl.Unknown(2.0, "n")
BAD = {
    "differ in their guess": KINDS["flux"](N) + KINDS["flux"](rbl.Unknown(3.0, "n")),
    "or their kind": KINDS["transfer"](N) + KINDS["contact"](N),
    "value cannot be unknown": rbl.Experiment(boundary=[rbl.Value("left", N)], **SEEN),
    "ambient cannot be unknown": rbl.Experiment(exchange=rbl.Exchange(1.0, N), **SEEN),
    "leaves n no freedom": rbl.Experiment(source=N, boundary=[rbl.Flux("left", -2.0)], **SEEN),
    "transfer is negative": KINDS["transfer"](rbl.Unknown(-1.0)),
    "Give a positive impedance": KINDS["contact"](rbl.Unknown(-1.0)),
}


@pytest.mark.parametrize("words", BAD)
def test_errors(words):
    with pytest.raises(rbl.InputError, match=words):
        problem(BAD[words])


def test_a_guess_must_set_a_scale_and_needs_the_newton_method():
    with pytest.raises(rbl.InputError, match="sets no scale"):
        rbl.Unknown(0.0)
    with pytest.raises(rbl.InputError, match="n is unknown"):
        rbl.reconstruct(problem(KINDS["flux"](N)), method="rbl")
