"""The state of a linear model as plain arrays. Saved state holds these bytes: see `VERSION`."""

from typing import Any

import numpy as np

VERSION = 1  # a change to either record below needs a new version, and a migration from this one

#: Numbers are clipped to ±LARGEST, and read as 0 below 1/LARGEST, so that no square overflows.
LARGEST = 1e50

#: One row for each feature, after row 0 for the intercept.
FEATURE = np.dtype(
    [
        ("x", "<f8"),  # the weight; for a resting feature, as of `decay` and `tau`
        ("z", "<f8"),  # the gradient estimate, likewise
        ("decay", "<f8"),  # the model's `decay` and `tau` when x and z were last written
        ("tau", "<f8"),
        ("beta", "<f8"),  # diagonal metric: β, or 0 while the weight cannot be learned
        ("pace", "<f8"),  # the last change of x
        ("value", "<f8"),  # in the current sample
        ("mean", "<f8"),
        ("variance", "<f8"),
        ("peak", "<f8"),  # the largest squared deviation from the mean
        ("frequency", "<f8"),  # the share of values that are not 0
        ("typical", "<f8"),  # a running median of the size of those values
        ("count", "<f8"),  # how many values these statistics cover
        ("seen", "<f8"),  # the model's `steps` when they were last brought up to date
        ("information", "<f8"),  # Σ curvature·deviation², as of `fade`
        ("fade", "<f8"),
        ("prior", "<f8"),  # full metric: the ridge that it holds for this feature
        ("scale", "<f8"),  # the squared scale for the current sample
        ("growth", "<f8"),  # the share of that scale which the current sample added
        ("strikes", "<i2"),  # values in a row that were far too large (+) or too small (−)
        ("active", "<i2"),  # whether the feature is in the active list, or resting
        ("gaps", "<i4"),  # whether it has ever been missing
    ]
)

MODEL = np.dtype(
    [
        # Settings
        ("loss", "<i8"),  # one of the constants in `losses`
        ("delta", "<f8"),  # Huber's threshold, or 0 to follow the residuals
        ("binary", "<i8"),
        ("intercept", "<i8"),
        ("constrained", "<i8"),
        ("memory", "<f8"),
        # Sizes
        ("rows", "<i8"),  # features, and one for the intercept
        ("n_active", "<i8"),
        ("events", "<i8"),
        ("steps", "<f8"),  # the paper's k: events whose weight was not 0
        # The step
        ("tau", "<f8"),  # of the last move, which is also that of the next average
        ("decay", "<f8"),  # log Γ: the sum of log(1 − τ) over all steps
        ("fade", "<f8"),  # the sum of the logs of what the metric kept at each step
        ("age", "<f8"),  # steps, less what drift has taken off; up to `memory`, it sets τ
        ("mass", "<f8"),  # how many samples the metric holds, after fading
        ("alarm", "<f8"),  # the evidence of a change
        ("lost", "<f8"),  # the evidence that the weights do harm
        ("worst", "<f8"),  # the largest squared residual that was trusted, fading as 1/age
        # Running averages
        ("label", "<f8"),  # of a regressor's labels
        ("error", "<f8"),  # of the errors that `alarm` watches
        ("weight", "<f8"),  # of the sample weights
        ("curvature", "<f8"),
        ("noise", "<f8"),  # of the squared residuals
        ("spread", "<f8"),  # of the clipped absolute residuals
        ("length", "<f8"),  # of the standardised samples' squared length
        ("trend", "<f8"),  # of the gradient's agreement with the last move
        ("trend_variance", "<f8"),
    ]
)

#: A record of MODEL or FEATURE, or an array of them; numba reads their fields as attributes.
Record = Any
Table = Any
