"""The way of one event, the same live and replayed: bytes, sample, one step, update record."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions
from nasa_connectors.events.decoding import Decoder
from nasa_connectors.events.envelopes import Deletion
from nasa_connectors.messages import Message, Outcome
from nasa_connectors.pipeline.keys import SINGLE, model_name
from nasa_connectors.pipeline.store import Entry, ModelStore
from nasa_connectors.pipeline.tally import Tally
from nasa_connectors.pipeline.tasks import task_for
from nasa_connectors.pipeline.updates import Source, prediction_record, update_record
from nasa_stream.learners import NASARegressor, TooManyFeatures

if TYPE_CHECKING:
    import numpy as np

_log = logging.getLogger(__name__)

_MAX_CAUSE = 500  # characters; a cause travels in a header of the dead letter


class Pipeline:
    """Turn messages into steps and update records. It knows neither Kafka nor files.

    Parameters
    ----------
    model
        A learner, a river pipeline that ends in one, or a problem; or a function that makes one.
        A model given as it is gets copied: the one that learns is in `models`.
    events
        Which field of an event is what.
    model_per
        ``"topic"`` for one model, named ``default``; ``"key"`` for one for each message key.
    publish_every
        Give an update record at every step that is a multiple of this; None for never.
    publish_interval
        Seconds after which `due` gives the records of the models that have learned since.
    predictions
        Give a prediction record for each event, and only score events that have no label.
    give_up_after
        Refuse to go on if this many messages come before a usable one; 0 for never.
    signing_key
        Signs the state of a river pipeline, which holds a pickle.

    Attributes
    ----------
    models
        The models that have learned, by name.
    tally
        The counts and the running metric.

    Examples
    --------
    >>> from nasa_stream import NASAClassifier
    >>> pipeline = Pipeline(NASAClassifier(), EventOptions(target="fraud"))
    >>> pipeline.process(Message(b'{"amount": 12.5, "fraud": "yes"}')).update
    b'{"format":1,"model":"default","step":1,...}'
    >>> pipeline.process(Message(b'{"amount": 3}')).cause
    "no label in 'fraud'"
    """

    def __init__(
        self,
        model: Any,
        events: EventOptions | None = None,
        *,
        model_per: str = "topic",
        publish_every: int | None = 1,
        publish_interval: float | None = None,
        predictions: bool = False,
        give_up_after: int = 1000,
        signing_key: bytes | None = None,
    ) -> None:
        if model_per not in ("topic", "key"):
            raise Refusal(f"model_per must be 'topic' or 'key', not {model_per!r}")
        if publish_every is not None and publish_every < 1:
            raise Refusal(f"publish_every must be at least 1, not {publish_every}")
        self.events = events or EventOptions()
        self.model_per = model_per
        self._task = task_for(model, self.events)
        self.supervised = self._task.supervised
        if predictions and not self.supervised:
            raise Refusal("--predictions needs a classifier or a regressor; a problem makes none")
        self.models = ModelStore(self._task, self.events, model_per, signing_key)
        self.tally = Tally(self._task.metric)
        self._decode = Decoder(self.events.schema_registry, self.events.columns).decode
        self._keyed = model_per == "key"
        self.publish_every, self.publish_interval = publish_every, publish_interval
        self._published_at = time.monotonic()
        self.predictions = predictions
        self.give_up_after = give_up_after
        self._faults = 0  # skips that may be the fault of an option
        self._last: Entry | None = None

    def process(self, message: Message) -> Outcome:
        """Take one message through to its step.

        Raises
        ------
        Paused
            Nothing has changed, and the same message should be offered again.
        Refusal
            The stream cannot go on as it is set up.
        """
        name = model_name(message.key, message.partition) if self._keyed else SINGLE
        try:
            event = self._decode(message)
            entry = self.models.entry(name, message.partition if self._keyed else 0)
            score, label = self._task.learn(entry.model, event, self.predictions)
        except TooManyFeatures as error:
            raise Refusal(
                f"at {message.place}: {error} (--ignore FIELD, --set max_features=N)"
            ) from None
        except Deletion as deletion:
            self.tally.skip(message, str(deletion))
            return Outcome(name, cause=str(deletion))
        except (ValueError, OverflowError, RecursionError) as error:
            return self.skip(message, str(error))

        step, prediction = entry.model.k, None
        if self.predictions:
            before = step if label is None else step - 1
            prediction = prediction_record(
                name, before, message, score, label, self._task.classifier
            )
            if label is None:
                self._only_scored(entry)
                return Outcome(name, None, prediction)
        source = Source(message.topic, message.partition, message.offset)
        due = self.publish_every is not None and step % self.publish_every == 0
        self._learned(entry, 1, source, due)
        update = update_record(name, step, source, entry.model.snapshot()) if due else None
        return Outcome(name, update, prediction)

    def process_stretch(self, messages: Sequence[Message]) -> list[bytes]:
        """Give the updates of `process` for the first messages, in half the time; maybe for none.

        It takes messages of the same known, numeric fields, each to its own step in one compiled
        loop. The first message that is different in any way is left to `process`.
        """
        if self._keyed or self.predictions or self.publish_every != 1 or not self.models:
            return []
        entry = self.models.entry(SINGLE, 0)
        first, updates = entry.model.k + 1, []
        snapshots = self._task.learn_stretch(entry.model, map(self._decode, messages))
        for step, (message, snapshot) in enumerate(zip(messages, snapshots, strict=False), first):
            source = Source(message.topic, message.partition, message.offset)
            updates.append(update_record(SINGLE, step, source, snapshot))
        if updates:
            self._learned(entry, len(updates), source, published=True)
        return updates

    def process_rows(
        self,
        names: Sequence[str],
        table: "np.ndarray",
        topic: str,
        first_offset: int,
        labels: Sequence[Any] | None = None,
    ) -> bool:
        """Learn rows of numbers in one compiled loop, to the same bits as `process` would.

        NaN is a missing value. The labels are a column of the table, or `labels` as they were sent.
        Returns False, having learned nothing, if the rows have to go through `process`: when one
        is unusable, or needs a record of its own.
        """
        if self._keyed or self.predictions or not len(table):
            return False
        entry = self.models.entry(SINGLE, 0)
        every = self.publish_every
        if every is not None and entry.model.k % every + len(table) >= every:
            return False
        if not self._task.learn_rows(entry.model, names, table, labels):
            return False
        last = Source(topic, 0, first_offset + len(table) - 1)
        self._learned(entry, len(table), last, published=False)
        return True

    def skip(self, message: Message, cause: str) -> Outcome:
        """Count and report a message as unusable."""
        cause = cause[:_MAX_CAUSE].encode(errors="replace").decode()
        self.tally.skip(message, cause)
        self._faults += 1
        if self._faults >= self.give_up_after and self.nothing_usable:
            raise self._giving_up()
        name = model_name(message.key, message.partition) if self._keyed else SINGLE
        return Outcome(name, cause=cause)

    @property
    def nothing_usable(self) -> bool:
        """Whether there have been unusable messages and no others, so that we may yet give up."""
        used = self.tally.learned or self.tally.scored or self.models
        return bool(self.give_up_after and self._faults and not used)

    def finish(self) -> None:
        """At the end of the input: refuse if there were messages and not one was usable."""
        if self.nothing_usable:
            raise self._giving_up()
        self._task.conclude()

    def due(self) -> list[tuple[str, bytes]]:
        """Give `flush` once in each `publish_interval`, and otherwise nothing."""
        if (
            self.publish_interval is None
            or time.monotonic() - self._published_at < self.publish_interval
        ):
            return []
        return self.flush()

    def flush(self) -> list[tuple[str, bytes]]:
        """Give the name and update record of each model whose last step is unpublished."""
        self._published_at = time.monotonic()
        return self.models.publish()

    def latest(self) -> list[tuple[str, bytes]]:
        """Give the name and last update record of every model, published or not."""
        return self.models.records()

    @property
    def certificate(self) -> float | None:
        """The certificate of the model that learned last."""
        return None if self._last is None else self._last.model.snapshot().certificate

    @property
    def configuration(self) -> dict[str, str]:
        """What must be the same in any run that takes up this one's state."""
        return dict(self.models.codec.configuration)

    def warm_up(self) -> None:
        """Compile or load the learners' step now, on a model that is thrown away."""
        if self.supervised:
            spare = NASARegressor()
            spare.step({"x": 1.0}, 1.0)
            spare.step_rows(["x"], [[1.0]], [1.0])
            spare.snapshot()

    def check_saving(self) -> None:
        """Refuse now if state could not be saved later."""
        self.models.codec.check_key()

    def changed_states(self) -> Iterator[tuple[str, int, bytes]]:
        """Give the name, partition and state of each model that changed since the last call."""
        return self.models.states(only_changed=True)

    def states(self) -> Iterator[tuple[str, int, bytes]]:
        """Give the name, partition and state of every model."""
        return self.models.states(only_changed=False)

    def restore(self, name: str, data: bytes, partition: int | None = None) -> None:
        """Take up a model's saved state, in its own partition or the given one, or refuse it."""
        self.models.restore(name, data, partition)

    def drop(self, partitions: Iterable[int] | None = None) -> None:
        """Forget the models of some partitions, or all of them."""
        self.models.drop(partitions)
        self._last = None

    def _learned(self, entry: Entry, events: int, last: Source, published: bool) -> None:
        self.tally.learned += events
        self._last = entry
        self.models.learned(entry, last, published)

    def _only_scored(self, entry: Entry) -> None:
        self.tally.scored += 1
        self.models.scored(entry)
        if self.tally.scored == 100 and not self.models:
            _log.warning("100 events have been scored and none learned%s", self._task.hint())

    def _giving_up(self) -> Refusal:
        _, cause, place = self.tally.causes[0]
        return Refusal(
            f"none of the first {self.tally.skipped:,} messages is usable: {cause}"
            f"{self._task.hint()} (first at {place}; --give-up-after 0 reads on regardless)"
        )
