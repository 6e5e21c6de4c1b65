"""What each feature's values look like: its centre and scale, and when to distrust them.

Every rule compares a feature with itself, so that changing its unit changes no prediction.
"""

import math

from nasa_stream.learners.engine.tables import Record
from nasa_stream.method.compilation import compiled

FLOOR = 0.3**2  # the scale is at least 0.3 of the largest deviation, which tames rare indicators
WILD = 30.0**2  # a value 30 scales from the mean counts as if it were just that far
TINY = 1e-3  # of the typical size
WILD_RUN, TINY_RUN = 3, 20  # so many in a row mean that the feature's unit has changed


@compiled
def include(feature: Record, value: float, times: float, memory: float) -> None:
    """Add a value, seen so many times, to the running statistics."""
    feature.count = min(feature.count + times, max(memory, times))
    share = times / feature.count
    deviation = value - feature.mean
    feature.mean += share * deviation
    feature.variance = (1.0 - share) * (feature.variance + share * deviation**2)
    feature.peak = max(feature.peak, deviation**2)
    feature.frequency += share * ((value != 0.0) - feature.frequency)


@compiled
def observe(feature: Record, memory: float) -> float:
    """Take in `feature.value`. Return how far to trust the sample: 1, or less for a wild value."""
    value, size = feature.value, abs(feature.value)
    before = max(feature.variance, FLOOR * feature.peak)
    deviation = value - feature.mean
    trust = 1.0
    if deviation**2 > WILD * before > 0.0:
        trust = WILD * before / deviation**2
        value = feature.mean + deviation * math.sqrt(trust)
        feature.strikes = max(feature.strikes, 0) + 1
    elif 0.0 < size < TINY * feature.typical:
        feature.strikes = min(feature.strikes, 0) - 1
    elif size > 0.0:
        feature.strikes = 0
        if before == 0.0 or feature.typical == 0.0:
            feature.typical = max(feature.typical, size)
        else:
            feature.typical *= 1.0 + math.copysign(0.03, size - feature.typical)
    include(feature, value, 1.0, memory)
    after = max(feature.variance, FLOOR * feature.peak)
    if after > 1.05 * before > 0.0:
        feature.growth = 1.0 - before / after
    return trust


@compiled
def has_changed_unit(feature: Record) -> bool:
    return feature.strikes >= WILD_RUN or feature.strikes <= -TINY_RUN


@compiled
def start_over(feature: Record) -> None:
    """Forget the statistics: the feature has so far had its current value and no other."""
    feature.mean, feature.typical, feature.count = feature.value, abs(feature.value), 1.0
    feature.frequency = 1.0 if feature.value != 0.0 else 0.0
    feature.variance = feature.peak = feature.information = feature.prior = feature.growth = 0.0
    feature.strikes = 0


@compiled
def squared_scale(feature: Record, precision: float, least: float) -> float:
    """The scale, which yields down to `least` variances as the weight proves more than noise.

    A large scale keeps a chance weight on a heavy-tailed feature small. Were it to stay, it would
    keep a real one small too.
    """
    evidence = feature.x**2 * feature.information * precision
    scale = max(feature.variance, FLOOR * feature.peak) / (1.0 + 0.25 * evidence**2)
    return max(least * feature.variance, scale)
