"""The models of a pipeline, and which of them have something to publish or to save."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions
from nasa_connectors.pipeline.records import trace_of, update_records
from nasa_connectors.pipeline.state import StateCodec
from nasa_connectors.pipeline.tasks import Task
from nasa_connectors.pipeline.updates import Source


class Entry(msgspec.Struct):
    """A model, the partition that it follows, and the last event that it learned."""

    name: str
    partition: int
    model: Any
    source: Source = msgspec.field(default_factory=lambda: Source("", 0, -1))
    step_offset: int = 0

    @property
    def step(self) -> int:
        """The number that the model's last step has in records."""
        return self.model.k + self.step_offset

    def record(self) -> bytes:
        place = self.source.topic, self.source.partition, self.source.offset
        return update_records(self.name, trace_of(self.model), [self.step], [place])[0]


class ModelStore(Mapping[str, Any]):
    """Models by name. One is kept from its first step on, so an unusable event leaves none."""

    def __init__(
        self, task: Task, events: EventOptions, model_per: str, signing_key: bytes | None
    ) -> None:
        reading = {"--target": events.target, "--weight": events.weight, "--model-per": model_per}
        fields = {name: list(getattr(events, name)) for name in ("fields", "ignore", "categorical")}
        self.codec = StateCodec(
            task.configuration | {flag: text for flag, text in reading.items() if text},
            {name: sorted(patterns) for name, patterns in fields.items() if patterns},
            task.pickled,
            signing_key,
        )
        self._task = task
        self._entries: dict[str, Entry] = {}
        self._changed: dict[str, Entry] = {}
        self._unpublished: dict[str, Entry] = {}

    def __getitem__(self, name: str) -> Any:
        return self._entries[name].model

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def entry(self, name: str, partition: int) -> Entry:
        """Give a name's entry, or a new model that follows this partition."""
        return self._entries.get(name) or Entry(name, partition, self._task.new_model())

    def learned(self, entry: Entry, source: Source, published: bool) -> None:
        """Note a step, and whether its update record is given out at once."""
        name = entry.name
        entry.source = source
        self._entries[name] = self._changed[name] = entry
        if not published:
            self._unpublished[name] = entry
        elif name in self._unpublished:
            del self._unpublished[name]

    def scored(self, entry: Entry) -> None:
        """Note a score, which may have changed a river transformer."""
        if self._task.pickled and entry.name in self._entries:
            self._changed[entry.name] = entry

    def publish(self) -> list[tuple[str, bytes]]:
        """Give the records that are owed. That they are out is itself a change of state."""
        owed, self._unpublished = self._unpublished, {}
        self._changed.update(owed)
        return [(name, entry.record()) for name, entry in owed.items()]

    def records(self) -> list[tuple[str, bytes]]:
        """Give the last record of every model."""
        return [(name, entry.record()) for name, entry in self._entries.items()]

    def states(self, only_changed: bool) -> Iterator[tuple[str, int, bytes]]:
        """Give saved states, each made as it is asked for."""
        entries = list((self._changed if only_changed else self._entries).values())
        if only_changed:
            self._changed = {}
        return ((entry.name, entry.partition, self._state(entry)) for entry in entries)

    def restore(self, name: str, data: bytes, partition: int | None) -> None:
        """Put a saved model in the place of any other of its name."""
        saved = self.codec.read(name, data)
        model = self._task.new_model()
        try:
            model.set_state(saved.model)
        except Exception as error:
            raise Refusal(f"the saved state of model {name!r} cannot be loaded: {error}") from error
        entry = Entry(
            name, saved.partition if partition is None else partition, model, saved.source
        )
        self._forget(name)
        self._entries[name] = entry
        if not saved.published:
            self._unpublished[name] = entry

    def drop(self, partitions: Iterable[int] | None) -> None:
        """Forget the models of some partitions, or all."""
        dropped = None if partitions is None else set(partitions)
        for entry in list(self._entries.values()):
            if dropped is None or entry.partition in dropped:
                self._forget(entry.name)

    def _state(self, entry: Entry) -> bytes:
        published = entry.name not in self._unpublished
        model = entry.model.get_state()
        return self.codec.write(entry.name, entry.partition, entry.source, published, model)

    def _forget(self, name: str) -> None:
        for entries in (self._entries, self._changed, self._unpublished):
            entries.pop(name, None)
