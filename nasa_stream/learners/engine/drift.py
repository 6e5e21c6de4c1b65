"""How much of its past the metric keeps, which sets how far each sample moves the weights."""

import math

from nasa_stream.learners.engine.tables import Record
from nasa_stream.method.compilation import compiled

WINDOW = 0.03  # the trend is averaged with this fraction of τ
THRESHOLD = 2.0  # in standard errors


@compiled
def share_kept(model: Record, age: float, agreement: float) -> float:
    """The factor on the metric's past at this step.

    On a steady stream it is 1 − 1/(age + 1): sample k counts in proportion to k. If sample after
    sample asks to go on in the direction of the last move (`agreement` > 0), the weights are
    lagging behind their optimum, and the past is forgotten faster until that stops.
    """
    share = WINDOW * model.tau
    model.trend += share * (agreement - model.trend)
    model.trend_variance = (1.0 - share) ** 2 * model.trend_variance + (share * agreement) ** 2
    kept = age / (age + 1.0)
    if model.trend > 0.0 and model.trend**2 > THRESHOLD**2 * model.trend_variance > 0.0:
        kept *= math.exp(-share * (model.trend / math.sqrt(model.trend_variance) - THRESHOLD))
    return kept
