"""From a batch to steps: each row goes to its key's model, in order."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nasa_connectors.errors import Refusal, Unusable
from nasa_connectors.messages import Outcomes
from nasa_connectors.pipeline.batch import Batch
from nasa_connectors.pipeline.records import trace_of, update_records
from nasa_connectors.pipeline.store import Entry, ModelStore
from nasa_connectors.pipeline.tasks import Task
from nasa_connectors.pipeline.updates import Source
from nasa_stream import TooManyFeatures
from nasa_stream.blocks import Integers, Trace


class Stepping:
    """One batch on its way through the models. A row that a model refuses joins its `faults`.

    Parameters
    ----------
    names
        The name of each row's model.
    every
        Write an update record at each step that is a multiple of this; 0 for none.

    Attributes
    ----------
    outcomes
        Complete after `run`, but for predictions and causes.
    """

    def __init__(
        self, batch: Batch, names: list[str], task: Task, models: ModelStore, every: int
    ) -> None:
        count = len(batch)
        self._batch, self._task, self._models, self._every = batch, task, models, every
        self._step = task.stepper(batch)
        self._labelled = np.ones(count, bool)
        self._all_labelled = None not in batch.labels
        if not self._all_labelled:
            self._labelled[:] = [label is not None for label in batch.labels]
        self.outcomes = Outcomes(
            taken=count,
            messages=batch.messages,
            models=names,
            updates=[None] * count,
            predictions=[None] * count,
            learned=self._labelled,
            scores=np.zeros(count, object if task.multiclass else float),
            steps=np.zeros(count, np.int64),
            causes={},
        )

    def run(self, keyed: bool) -> Outcomes:
        """Take every row that is usable."""
        names, faults = self.outcomes.models, self._batch.faults
        usable = np.arange(len(names))
        if faults:
            usable = np.delete(usable, list(faults))
        if keyed:
            by_name = defaultdict(list)
            for row in usable.tolist():
                by_name[names[row]].append(row)
            for name, rows in by_name.items():
                self._take(name, self._batch.places(rows[:1])[0][1], np.array(rows))
        elif len(usable):
            self._take(names[0], 0, usable)
        if faults:
            self.outcomes.learned[list(faults)] = False
        return self.outcomes

    def _take(self, name: str, partition: int, rows: Integers) -> None:
        """Take one model's rows, going on after any that it refuses."""
        outcomes, every = self.outcomes, self._every
        while len(rows):
            entry = self._models.entry(name, partition)
            before, some = entry.step, rows
            # After a roll back, the steps that are due are no multiples of the model's own count.
            shifted = every and entry.step_offset % every
            if shifted:
                some = rows[: every - before % every]
            if self._task.pickled and name not in self._models:  # a score may change it
                some = rows[:1]
            scores, traces, error = self._step(entry.model, some, 0 if shifted else every)
            learned = done = rows[: len(scores)]
            outcomes.scores[done] = scores
            if self._all_labelled:
                outcomes.steps[done] = np.arange(before, before + len(done))
            else:
                labelled = self._labelled[done]
                learned = done[labelled]
                outcomes.steps[done] = labelled.cumsum() - labelled + before
                if len(learned) < len(done):
                    self._models.scored(entry)
            if len(learned):
                due = bool(every) and (before + len(learned)) % every == 0
                if shifted and due:
                    traces = [trace_of(entry.model)]
                self._write(entry, traces, learned.tolist() if traces else [], before)
                (last,) = self._batch.places([int(learned[-1])])
                self._models.learned(entry, Source(*last), published=due)
            if error is not None:
                self._refused(int(rows[len(done)]), error)
            rows = rows[len(done) + (error is not None) :]

    def _write(self, entry: Entry, traces: Sequence[Trace], rows: list[int], before: int) -> None:
        updates, offset = self.outcomes.updates, entry.step_offset
        for trace in traces:
            steps = (trace.steps + offset if offset else trace.steps).tolist()
            traced = [rows[step - before - 1] for step in steps]
            records = update_records(entry.name, trace, steps, self._batch.places(traced))
            for row, record in zip(traced, records, strict=True):
                updates[row] = record

    def _refused(self, row: int, error: ValueError) -> None:
        if isinstance(error, TooManyFeatures):
            raise Refusal(
                f"at {self._batch.messages[row].place}: {error} "
                "(--ignore FIELD, --set evict=true, --set max_features=N)"
            ) from None
        self._batch.faults[row] = Unusable(str(error))
