"""What the classifier and the regressor share."""

import abc
import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from river import base

from nasa_stream.blocks import Integers, Samples, Steps, Trace
from nasa_stream.learners import nested
from nasa_stream.learners.engine import losses
from nasa_stream.learners.engine.engine import Engine
from nasa_stream.learners.features import Sample, as_numbers
from nasa_stream.learners.objectives import Huber, Objective
from nasa_stream.method.sets.base import adopt
from nasa_stream.method.step import Vector
from nasa_stream.snapshot import Snapshot

MUTABLE = frozenset({"objective", "constraint", "memory", "max_features"})


class LinearLearner(base.Estimator):
    """A score, `intercept + Σ weights[name]·x[name]`, that takes one NASA step for each sample."""

    _wants_labels = False

    def __init__(
        self,
        objective: Any,
        constraint: Any,
        fit_intercept: bool,
        memory: int | None,
        max_features: int,
        max_correlated: int,
    ) -> None:
        self.objective = objective
        self.constraint = constraint
        self.fit_intercept = fit_intercept
        self.memory = memory
        self.max_features = max_features
        self.max_correlated = max_correlated
        self._u: list[float] = []
        self._engine = Engine()
        self._configure()

    @abc.abstractmethod
    def _resolve_objective(self) -> int | Huber | Objective:
        """The objective as a compiled loss's number or an object."""

    @abc.abstractmethod
    def _target(self, y: Any) -> float:
        """A label as a number; ValueError if it is none."""

    def _configure(self) -> None:
        if not (self.memory is None or (_is_number(self.memory) and self.memory >= 10)):
            raise ValueError(f"memory is None or 10 or more events, not {self.memory!r}")
        if not (_is_number(self.max_features) and self.max_features >= 1):
            raise ValueError(f"max_features must be 1 or more, not {self.max_features!r}")
        if not (_is_number(self.max_correlated) and self.max_correlated >= 0):
            raise ValueError(f"max_correlated must be 0 or more, not {self.max_correlated!r}")
        if self.fit_intercept not in (True, False):
            raise ValueError(f"fit_intercept is True or False, not {self.fit_intercept!r}")
        objective = self._resolve_objective()
        loss, delta = objective if isinstance(objective, int) else losses.GIVEN, None
        if isinstance(objective, Huber):
            loss, delta = losses.HUBER, objective.delta
        self._engine.configure(
            None if self.constraint is None else adopt(self.constraint),
            self.max_features,
            self.max_correlated,
            loss=loss,
            delta=delta or 0.0,
            binary=isinstance(self, base.Classifier),
            intercept=bool(self.fit_intercept),
            memory=self.memory or math.inf,
        )
        self._nested = objective if isinstance(objective, Objective) else None
        if self._nested is None:
            self._u = []

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(MUTABLE)

    def __setattr__(self, name: str, value: Any) -> None:
        """Apply a changed setting at once: river's `mutate` only sets attributes."""
        if name not in MUTABLE or not hasattr(self, "_engine"):
            return super().__setattr__(name, value)
        before = getattr(self, name)
        super().__setattr__(name, value)
        try:
            self._configure()
        except (TypeError, ValueError):
            super().__setattr__(name, before)
            raise

    def step(self, x: Sample, y: Any, w: float = 1.0) -> float:
        """`learn_one`, which also returns the sample's score from before the step."""
        target = self._target(y)
        if w != 1.0 and not _weight(w):
            score = self._engine.score(x)
            self._engine.state["events"] += 1
        elif self._nested is None:
            score = self._engine.learn(x, target, w)
        else:
            score, self._u = nested.step(self._engine, self._nested, self._u, x, target, float(w))
        if self._wants_labels:
            self._note_labels([y])
        return score

    def step_block(
        self,
        samples: Samples,
        y: Any,
        w: Vector | None = None,
        rows: Integers | None = None,
        trace_every: int = 0,
    ) -> Steps:
        """`step` for each sample of a block, to the same bits, until one is refused.

        Parameters
        ----------
        y, w
            A label and a weight for each sample of the block. A sample whose label is None, or NaN
            in an array of floats, is only scored.
        rows
            The samples to take, in this order; by default all.
        trace_every
            Trace each step after which `k` is a multiple of this; 0 for none.
        """
        scores, traces, error = [], [], None
        names, starts, columns, values = samples
        for i in range(len(starts) - 1) if rows is None else rows:
            x = {names[columns[e]]: values[e] for e in range(starts[i], starts[i + 1])}
            try:
                if y[i] is None or y[i] != y[i]:
                    scores.append(self.decision_one(x))
                    continue
                scores.append(self.step(x, y[i], 1.0 if w is None else w[i]))
            except ValueError as refusal:
                error = refusal
                break
            if trace_every and self.k % trace_every == 0:
                traces.append(self.trace())
        return Steps(np.array(scores), traces, error)

    def trace(self) -> Trace:
        """The published numbers as they are now, as a trace of one step."""
        x, intercept, z, u, certificate, fill = self.snapshot()
        return Trace(
            list(x),
            None,
            None,
            np.array([self.k]),
            np.array([[[*x.values()]]]),
            np.array([[intercept]]),
            np.array([[[*z.values()]]]),
            np.array([u]),
            np.array([certificate]),
            np.ones(1),
            {},
            list(fill),
            np.array([[*fill.values()]]),
        )

    def _note_labels(self, labels: Iterable[Any]) -> None:
        """Called with labels just learned, for as long as `_wants_labels` is set."""

    def step_rows(
        self, names: Sequence[Hashable], X: ArrayLike, y: Any, w: ArrayLike | None = None
    ) -> Vector:
        """`step` for each row of a matrix, with NaN for missing values: all rows, or none.

        The numbers equal those of the loop bit for bit.
        """
        rows = np.ascontiguousarray(X, dtype=np.float64).view()
        weights = np.ones(len(rows)) if w is None else np.array(w, dtype=np.float64)
        if rows.shape != (len(y), len(set(names))) or weights.shape != (len(y),):
            raise ValueError(
                f"expected {len(y)} rows of {len(names)} distinctly named values and a weight "
                f"for each, not shapes {rows.shape} and {weights.shape}"
            )
        if self._nested or self.constraint is not None or np.isinf(rows).any():
            return self._step_each([dict(zip(names, r, strict=True)) for r in rows.tolist()], y, w)
        for weight in (weights.min(initial=1.0), weights.max(initial=1.0)):
            _weight(float(weight))
        scores = self._engine.learn_rows(names, rows, self._targets(y), weights)
        if self._wants_labels:
            self._note_labels(y)
        return scores

    def _can_trace(self, names: Iterable[Hashable]) -> bool:
        """Whether `_trace_rows` can learn samples of these features, and is worth it."""
        engine = self._engine
        return (
            not (self._nested or self._wants_labels)
            and self.constraint is None
            and len(engine.index.slots) <= 200
            and engine.index.slots.keys() >= set(names)
            and not engine.features["gaps"].any()
        )

    def _trace_rows(
        self, names: Sequence[Hashable], rows: Vector, y: Any, w: Vector
    ) -> tuple[Vector, list[tuple[Any, ...]]]:
        """For the pipeline: `step_rows` on finite numbers, and the `snapshot` after each step."""
        return self._engine.trace_rows(names, rows, self._targets(y), w)

    def _targets(self, y: Any) -> Vector:
        labels = y.tolist() if isinstance(y, np.ndarray) else y
        return np.fromiter(map(self._target, labels), np.float64, len(y))

    def _step_each(self, samples: Sequence[Sample], y: Any, w: Any) -> Vector:
        saved = self.get_state()
        weights = [1.0] * len(samples) if w is None else w
        try:
            return np.array([self.step(*row) for row in zip(samples, y, weights, strict=True)])
        except ValueError:
            self.set_state(saved)
            raise

    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Learn the rows of a data frame, each with its own step, as `learn_one` would.

        Parameters
        ----------
        X
            The features, in any data frame that river takes.
        y
            The labels.
        w
            One sample weight for all rows, or one for each.
        """
        import narwhals

        frame, labels = narwhals.from_native(X, eager_only=True), np.asarray(y)
        if labels.shape != (len(frame),):
            raise ValueError(f"{len(frame)} rows need as many labels, not shape {labels.shape}")
        weights = None if w is None else np.broadcast_to(np.asarray(w, float), len(frame))
        if frame.columns and all(kind.is_numeric() for kind in frame.schema.dtypes()):
            rows = np.column_stack(
                [column.cast(narwhals.Float64).to_numpy() for column in frame.iter_columns()]
            )
            self.step_rows(frame.columns, rows, labels, weights)
        else:
            self._step_each(frame.rows(named=True), labels.tolist(), weights)

    def _scores(self, X: Any) -> tuple[Any, list[float]]:
        import narwhals

        frame = narwhals.from_native(X, eager_only=True)
        return frame, [self._engine.score(x) for x in frame.iter_rows(named=True)]

    def decision_one(self, x: Sample) -> float:
        """The score: a regressor's prediction, or a classifier's logit."""
        return self._engine.score(x)

    def debug_one(self, x: Sample, decimals: int = 5) -> str:
        """A table of what each feature of a sample adds to its score, largest first."""
        from river import utils

        weights, intercept = self.weights, self.intercept
        rows = [("Intercept", 1.0, intercept, intercept)]
        for name, value in as_numbers(x).items():
            if math.isnan(value):
                value = self._engine.mean_of(name)
            rows.append((str(name), value, weights.get(name, 0.0), value * weights.get(name, 0.0)))
        names, *figures = zip(*sorted(rows, key=lambda row: -row[3]), strict=True)
        columns = [list(names), *([f"{v:,.{decimals}f}" for v in column] for column in figures)]
        return utils.pretty.print_table(["Name", "Value", "Weight", "Contribution"], columns)

    def snapshot(self) -> Snapshot:
        """All the numbers of an update record at once."""
        return self._engine.snapshot(self._u)

    @property
    def weights(self) -> dict[Any, float]:
        """Each feature's weight, in the feature's own unit; a copy."""
        return self.snapshot().parameters

    @property
    def intercept(self) -> float:
        return float(self._engine.features["x"][0])

    @property
    def gradient(self) -> dict[Any, float]:
        """The paper's z: the running estimate of the objective's gradient in each weight."""
        return self.snapshot().gradient

    @property
    def inner(self) -> list[float]:
        """The paper's u: the running estimate of E[g]; empty for an objective of one level."""
        return list(self._u)

    @property
    def certificate(self) -> float:
        """‖Π(x − z) − x‖ over the weights and the intercept, which is 0 at a stationary point."""
        return self.snapshot().certificate

    @property
    def k(self) -> int:
        """How many samples the model has learned."""
        return self._engine.state["events"].item()

    def get_state(self) -> dict[str, Any]:
        """What the model has learned, as versioned plain data; its settings are not part of it."""
        return self._engine.get_state() | {"inner": list(self._u)}

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from `get_state`, under this model's settings."""
        try:
            engine, u = Engine(state), [float(value) for value in state["inner"]]
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"cannot load this state into a {self}: {error}") from None
        for setting, name in (("binary", "kind of learner"), ("intercept", "fit_intercept")):
            if engine.state[setting] != self._engine.state[setting]:
                raise ValueError(f"this state was saved with another {name}")
        self._engine, self._u = engine, u
        self._configure()


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _weight(w: Any) -> float:
    if not (isinstance(w, numbers.Real | np.bool_) and 0 <= float(w) < math.inf):
        raise ValueError(f"a sample weight must be a finite number, 0 or more, not {w!r}")
    return float(w)
