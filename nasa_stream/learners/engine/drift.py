"""How much of its past the metric keeps, which sets how far each sample moves the weights.

On a steady stream sample k counts in proportion to k, so that the steps shrink as 1/k. Two
statistics shorten this memory when the stream is not steady.
"""

import math

from nasa_stream.learners.engine import losses
from nasa_stream.learners.engine.tables import Record
from nasa_stream.method.compilation import compiled


@compiled
def lag_factor(model: Record, age: float, full: bool, agreement: float, chance: float) -> float:
    """Below 1 while sample after sample asks to go on in the direction of the last move.

    The weights are then lagging behind their optimum. That does not follow under a constraint,
    where samples go on asking for what the set forbids, nor under a nested objective, whose
    gradients share the error of u. Above 1 while samples keep undoing the last move, as they do
    when a diagonal metric steps along many copies of one feature.

    `chance` is the variance that the model expects of `agreement`. Without it, each quiet stretch
    between two cases of a rare class would pass for a trend.
    """
    if model.loss == losses.GIVEN:
        return 1.0
    share = 0.03 * model.tau
    model.trend += share * (agreement - model.trend)
    model.trend_variance *= (1.0 - share) ** 2
    model.trend_variance += share**2 * max(agreement**2, 0.4 * chance)
    if model.trend**2 > 4.0 * model.trend_variance > 0.0:
        excess = abs(model.trend) / math.sqrt(model.trend_variance) - 2.0  # in standard errors
        if model.trend > 0.0 and not model.constrained:
            return math.exp(-share * excess * (1.0 + excess))
        if model.trend < 0.0 and not full and model.mass < 20.0 * age:
            return math.exp(4.0 * share * excess)
    return 1.0


@compiled
def has_changed(model: Record, score: float, y: float) -> bool:
    """Whether errors have been well above their usual level for a while (Page's CUSUM test).

    An error is measured between 0 and 1, so that no outlier can raise the alarm.
    """
    if model.binary:
        error = abs(y - 1.0 / (1.0 + math.exp(-score)))
    else:
        large = max(2.5 * model.spread, 0.5 * math.sqrt(model.noise))
        error = 1.0 if abs(score - y) > large else 0.0
    model.alarm = max(0.0, model.alarm + error - model.error - 0.15)
    model.error += 2.0 / (model.age + 1.0) * (error - model.error)
    return model.alarm > 7.0


@compiled
def grow_older(model: Record, age: float, lag: float, changed: bool) -> float:
    """Advance the model's age, or turn it back; return the share of the past that is kept."""
    kept, young = lag * age / (age + 1.0), min(8.0 + model.n_active, age)
    if changed:
        kept = min(kept, 0.5 * young / max(model.mass, 1.0))
        model.age, model.alarm = young, 0.0
    elif lag < 1.0:
        model.age = max(lag * model.age, young)
    model.mass = kept * model.mass + 1.0
    model.age += 1.0
    return kept
