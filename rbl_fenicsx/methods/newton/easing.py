"""A way out where the weight itself keeps the misfit far above a given noise level."""

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import FAR_ABOVE

FACTOR = 0.05
NEAR = 2.0  # times δ
GAIN = 0.5  # the share of the misfit that a lower weight may leave, if the weight was to blame
MANY_READINGS = 1000


def ease(run: Run, misfit: float) -> bool:
    """Change the factor on α of a fit that has settled, and return whether it is to go on.

    α grows with the misfit, so a very rough σ can be taken for noise. A lower α is tried, and
    taken back if it gains little. With few readings it would only explain bad ones away.
    """
    model, memory = run.model, run.state.newton
    has_spare = model.reading_count > max(MANY_READINGS, model.system.parameters.count) and not model.system.ports
    if not (model.given_delta and has_spare) or memory.eased_at == 0:
        return False
    if memory.eased_at is None and misfit <= FAR_ABOVE * model.given_delta:
        return False
    if memory.eased_at is not None and misfit > GAIN * memory.eased_at:
        memory.easing, memory.eased_at = memory.easing / FACTOR, 0.0
    elif misfit > NEAR * model.given_delta:
        memory.easing, memory.eased_at = memory.easing * FACTOR, misfit
    else:
        return False
    memory.calm, memory.still, memory.gains = 0, 0, []
    return True
