"""What a run has done so far: its counts, the causes of its skips and its running metric."""

import logging
import math
import re
from typing import Any

from nasa_connectors.messages import Message

_log = logging.getLogger(__name__)

_LOGGED_SKIPS = 10
_MAX_CAUSES = 20
_PARTICULARS = re.compile(r"'[^']*'|\"[^\"]*\"|[\d.,-]*\d")


class Metric:
    """The mean loss of scores made before their events were learned. A problem has none.

    Attributes
    ----------
    total, count
        The sum of the losses and their number, from which a window's mean follows.
    """

    def __init__(self) -> None:
        self.total = 0.0
        self.count = 0

    @property
    def loss(self) -> float | None:
        """Log loss for a classifier, mean absolute error for a regressor."""
        return self.total / self.count if self.count else None

    def add(self, score: float, label: Any) -> None:
        """Count one event."""

    def add_rows(self, scores: Any, labels: Any) -> None:
        """Count arrays of events."""

    def values(self) -> dict[str, float]:
        """Give the figures by name, the loss first."""
        return {}


class ClassifierMetric(Metric):
    def __init__(self) -> None:
        super().__init__()
        self._errors = self._true_positives = 0

    def add(self, score: float, label: bool) -> None:
        margin = score if label else -score
        self.total += math.log1p(math.exp(-margin)) if margin > -40.0 else -margin
        self.count += 1
        if (score > 0.0) != label:
            self._errors += 1
        elif label:
            self._true_positives += 1

    def add_rows(self, scores: Any, labels: Any) -> None:
        import numpy as np

        self.total += float(np.logaddexp(0.0, np.where(labels, -scores, scores)).sum())
        self.count += len(scores)
        self._errors += int(((scores > 0.0) != labels).sum())
        self._true_positives += int(((scores > 0.0) & labels).sum())

    def values(self) -> dict[str, float]:
        if not self.count:
            return {}
        hits = 2 * self._true_positives
        return {
            "log loss": self.total / self.count,
            "accuracy": 1 - self._errors / self.count,
            "F1": hits / (hits + self._errors) if hits else 0.0,
        }


class RegressorMetric(Metric):
    def __init__(self) -> None:
        super().__init__()
        self._squares = 0.0

    def add(self, score: float, label: float) -> None:
        error = abs(score - label)
        self.total += error
        self._squares += error * error
        self.count += 1

    def add_rows(self, scores: Any, labels: Any) -> None:
        errors = abs(scores - labels)
        self.total += float(errors.sum())
        self._squares += float((errors * errors).sum())
        self.count += len(scores)

    def values(self) -> dict[str, float]:
        if not self.count:
            return {}
        return {"MAE": self.total / self.count, "RMSE": math.sqrt(self._squares / self.count)}


class Tally:
    """The counts of this process, over all of its models. They are not part of saved state.

    Attributes
    ----------
    learned, scored, skipped
        Messages that were learned, that had no label and were only scored, and that were unusable.
    """

    def __init__(self, metric: Metric) -> None:
        self.learned = self.scored = self.skipped = 0
        self.metric = metric
        self._causes: dict[str, tuple[int, str, str]] = {}

    @property
    def causes(self) -> list[tuple[int, str, str]]:
        """For each kind of skip, commonest first: its count, its first cause and where that was."""
        return sorted(self._causes.values(), key=lambda entry: -entry[0])

    def skip(self, message: Message, cause: str) -> None:
        """Count an unusable message. Log the first ten of its kind, the 100th, the 1,000th, …"""
        self.skipped += 1
        place = message.place
        kind = _PARTICULARS.sub("", cause)
        if kind not in self._causes and len(self._causes) >= _MAX_CAUSES:
            kind = ""
        count, *first = self._causes.get(kind, (0, cause if kind else "other causes", place))
        count += 1
        self._causes[kind] = (count, first[0], first[1])
        if count <= _LOGGED_SKIPS:
            _log.warning("skipped %s: %s", place, cause)
        elif str(count).rstrip("0") == "1":
            _log.warning("skipped %s: %s (%d like it, not all shown)", place, cause, count)
