import math

from river import base


class Huber(base.Base):
    """Squared loss for small residuals and absolute loss for large ones: outliers count less.

    Parameters
    ----------
    delta
        Where the one turns into the other, in the label's unit. By default, which is also
        `objective="huber"`, it follows the residuals at about 1.345 standard deviations.

    Examples
    --------
    >>> from nasa_stream import NASARegressor, objectives
    >>> from river import datasets, evaluate, metrics

    >>> model = NASARegressor(objective=objectives.Huber(delta=20))
    >>> evaluate.progressive_val_score(datasets.ChickWeights(), model, metrics.MAE())
    MAE: 2...
    """

    def __init__(self, delta: float | None = None) -> None:
        if delta is not None and not 0 < delta < math.inf:
            raise ValueError(f"delta must be a positive number or None, not {delta!r}")
        self.delta = delta
