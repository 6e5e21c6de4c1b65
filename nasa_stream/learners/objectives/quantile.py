from collections.abc import Sequence

from nasa_stream.learners.engine import labels
from nasa_stream.learners.engine.terms import LOSS
from nasa_stream.learners.engine.views import model_at
from nasa_stream.learners.objectives.base import Kernel
from nasa_stream.method.compilation import c_function


@c_function(LOSS)
def _pinball(address: int, when: int) -> int:
    """The kink has no curvature, so it is spread over the residuals' size."""
    m = model_at(address)
    term, error, q = m.terms[when, 0], labels.residual(m, when), m.parameters[0]
    width = abs(error) + labels.size(m.state)
    term.slope = 1.0 - q if error > 0.0 else -q if error < 0.0 else 0.0
    term.curvature = 0.0
    if width > 0.0:
        term.curvature, term.reach = 2.0 * q * (1.0 - q) / width, width
    return 0


class Quantile(Kernel):
    """The pinball loss: a prediction that the label stays below with a given chance.

    Parameters
    ----------
    quantile
        That chance. `objective="absolute"` is `Quantile(0.5)`, the median.

    Examples
    --------
    >>> from nasa_stream import NASARegressor, objectives
    >>> from river import datasets

    >>> model = NASARegressor(objective=objectives.Quantile(0.9))
    >>> below = [y <= model.step(x, y) for x, y in datasets.TrumpApproval()]
    >>> round(sum(below) / len(below), 1)
    0.9
    """

    _kernel = _pinball

    def __init__(self, quantile: float = 0.5) -> None:
        if not 0 < quantile < 1:
            raise ValueError(f"a quantile lies between 0 and 1, not {quantile!r}")
        self.quantile = quantile

    def parameters(self) -> Sequence[float]:
        return (self.quantile,)
