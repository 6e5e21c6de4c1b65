"""How an event is handed to each kind of model: a learner, a river pipeline or a problem."""

import contextlib
import copy
import functools
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from river import base

from nasa_connectors.errors import Paused, Refusal, Unusable
from nasa_connectors.events import EventOptions, values
from nasa_connectors.events.advice import Advisor
from nasa_connectors.events.labels import labels_for
from nasa_connectors.events.samples import Sampler
from nasa_connectors.pipeline.chain import Chain, is_river_pipeline, steps
from nasa_connectors.pipeline.configuration import configuration
from nasa_connectors.pipeline.tally import ClassifierMetric, Metric, RegressorMetric


class Task:
    """A problem, which reads its events itself. `Supervised` extends it to learners.

    Attributes
    ----------
    pickled
        Whether a model's state holds a pickle.
    """

    supervised = classifier = pickled = False

    def __init__(self, factory: Callable[[], Any], model: Any, options: EventOptions) -> None:
        self.new_model = factory
        self.configuration = configuration(model)
        self.metric = Metric()
        self._options = options
        self._advisor = Advisor(options, expects_text=True)

    def learn(self, model: Any, event: dict[str, Any], may_only_score: bool) -> tuple[float, Any]:
        """Take the step. Give the score from before it, and the label if there is one."""
        read = {"plain": values.read, "categorical": values.category}
        roles = ((name, self._options.role(name)) for name in event)
        fields = {name: read[role](event[name]) for name, role in roles if role in read}
        if self._advisor.remaining:
            for name in event:
                self._advisor.note_name(name)
                if isinstance(fields.get(name), int | float):
                    self._advisor.note_number(name, fields[name])
            self._advisor.watch({})
        model.step(fields)
        return 0.0, None

    def learn_rows(
        self, model: Any, names: Sequence[str], table: np.ndarray, labels: Sequence[Any] | None
    ) -> bool:
        """Take a step for each row, or none at all."""
        return False

    def learn_stretch(self, model: Any, events: Iterable[dict[str, Any]]) -> list[tuple[Any, ...]]:
        """Learn as many of the first events as can go together; give a snapshot for each."""
        return []

    def hint(self) -> str:
        """Add to the news that nothing has been learned."""
        return ""

    def conclude(self) -> None:
        """Give the warnings that a short stream has held back."""
        self._advisor.conclude()


class Supervised(Task):
    """A classifier or a regressor, alone or behind river transformers."""

    supervised = True

    def __init__(self, factory: Callable[[], Any], model: Any, options: EventOptions) -> None:
        super().__init__(factory, model, options)
        learner = _last_step(model)
        if is_river_pipeline(model):
            self.pickled = True
            self.new_model = lambda: Chain(factory())
            Chain(model)  # refuses transformers that cannot be pickled
        self.classifier = isinstance(learner, base.Classifier)
        self.metric = ClassifierMetric() if self.classifier else RegressorMetric()
        self._no_label = "no label: name its field with --target"
        if options.target is not None:
            self._no_label = f"no label in {options.target!r}"
        self._labels = labels_for(learner, self.classifier, options)
        self._sampler = Sampler(options, self._labels.take, keep_text=self.pickled)
        self._advisor = self._sampler.advisor

    def learn(self, model: Any, event: dict[str, Any], may_only_score: bool) -> tuple[float, Any]:
        x, y, w = self._sampler.sample(event)
        if y is None:
            if not may_only_score:
                raise Unusable(self._no_label)
            return model.decision_one(x), None
        score = model.step(x, self._labels.for_learner(y), w)
        self.metric.add(score, y)
        return score, y

    def learn_rows(
        self, model: Any, names: Sequence[str], table: np.ndarray, labels: Sequence[Any] | None
    ) -> bool:
        target = self._options.target
        if self.pickled or target is None or (labels is None and target not in names):
            return False
        columns = self._sampler.columns(names, table)
        if columns is None:
            return False
        features, x, w = columns
        try:
            sent = table[:, names.index(target)] if labels is None else labels
            y = self._read_labels(sent)
            scores = model.step_rows(features, x, self._named(y), w)
        except ValueError:
            return False
        self._labels.count(sent.tolist() if isinstance(sent, np.ndarray) else sent)
        self._sampler.watch_rows(features, x)
        self.metric.add_rows(scores, y)
        return True

    def learn_stretch(self, model: Any, events: Iterable[dict[str, Any]]) -> list[tuple[Any, ...]]:
        if self._advisor.remaining or not hasattr(model, "_can_trace") or self.pickled:
            return []
        names: list[str] = []
        rows: list[bytes] = []
        labels, weights = [], []
        with contextlib.suppress(ValueError, OverflowError, RecursionError, Paused, struct.error):
            for x, y, w in map(self._sampler.sample, events):
                if not rows:
                    names, pack = [*x], struct.Struct(f"{len(x)}d").pack
                if y is None or [*x] != names or not (rows or model._can_trace(names)):
                    break
                rows.append(pack(*x.values()))
                labels.append(y)
                weights.append(w)
        table = np.frombuffer(b"".join(rows)).reshape(len(rows), len(names))
        count = int(np.argmin(np.append(np.isfinite(table).all(axis=1), False)))
        if not count:
            return []
        ys, ws = np.array(labels[:count]), np.array(weights[:count], np.float64)
        scores, snapshots = model._trace_rows(names, table[:count], self._named(ys), ws)
        self.metric.add_rows(scores, ys)
        return snapshots

    def _named(self, y: np.ndarray) -> Any:
        """Labels as the learner takes them."""
        return list(map(self._labels.for_learner, y.tolist())) if self.classifier else y

    def hint(self) -> str:
        target, advisor = self._options.target, self._advisor
        if not advisor.has_seen("*") or (target and advisor.has_seen(target)):
            return ""
        if target is None:
            return f"; {advisor.listing()}"
        return f"; no event has the field {target!r} of --target; {advisor.near(target)}"

    def conclude(self) -> None:
        super().conclude()
        self._labels.conclude()

    def _read_labels(self, labels: Any) -> np.ndarray:
        if isinstance(labels, np.ndarray):
            if labels.dtype == float and np.isfinite(labels).all():
                if not self.classifier:
                    return np.ascontiguousarray(labels)
                positive = [v for v in np.unique(labels).tolist() if self._labels.read(v)]
                return np.isin(labels, positive)
            labels = labels.tolist()
        meanings = {label: self._labels.read(label) for label in set(labels)}
        if None in meanings.values():
            raise Unusable(self._no_label)
        return np.array(list(map(meanings.__getitem__, labels)))


def _last_step(model: Any) -> Any:
    return steps(model)[-1] if is_river_pipeline(model) else model


def task_for(model: Any, options: EventOptions) -> Task:
    """Tell what kind of model this is, or this function makes."""
    is_factory = isinstance(model, type) or (callable(model) and not isinstance(model, base.Base))
    first = model() if is_factory else model
    last = _last_step(first)
    factory = model
    if not is_factory or _last_step(model()) is last:  # keys, and retries, must not share one
        factory = functools.partial(copy.deepcopy, copy.deepcopy(first))
    if not all(hasattr(last, name) for name in ("step", "snapshot", "get_state", "set_state")):
        raise Refusal(
            "the model must be a NASAClassifier, a NASARegressor, a river pipeline that ends in "
            f"one, or a problem; {type(last).__name__} is none of these"
        )
    if hasattr(last, "decision_one"):
        return Supervised(factory, first, options)
    if options.target or options.weight:
        raise Refusal(f"{type(last).__name__} reads its own fields: drop --target and --weight")
    return Task(factory, first, options)
