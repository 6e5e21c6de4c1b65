"""From what the state topic holds to models and offsets to go on with, or else a refusal.

Nothing here starts afresh, skips input or reads it twice unless `--accept` says so.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field

from nasa_connectors.errors import Refusal
from nasa_connectors.kafka.clients import Admin, Member
from nasa_connectors.kafka.job import Job
from nasa_connectors.kafka.layout import Layout
from nasa_connectors.kafka.state_topic import Checkpoint, StateTopic
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_connectors.pipeline.state import differences

_log = logging.getLogger(__name__)

SINGLE_OWNER = "run every instance with --single-owner, which keeps all models on one of them"


@dataclass
class Shard:
    """Models and the input partitions that feed them, saved in one state partition.

    Attributes
    ----------
    checkpoint
        The last one committed.
    offsets
        The next offset to learn from, for each input partition.
    seeds
        States that came from elsewhere, and have yet to be written to this shard.
    stale
        Whether a commit is owed even if no message comes.
    """

    checkpoint: Checkpoint | None = None
    offsets: dict[int, int] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    seeds: list[tuple[str, bytes]] = field(default_factory=list)
    stale: bool = False


class Resumption:
    """Takes up shards on behalf of one assignment."""

    def __init__(
        self, job: Job, layout: Layout, pipeline: Pipeline, admin: Admin, state: StateTopic
    ) -> None:
        self._job, self._layout, self._pipeline = job, layout, pipeline
        self._admin, self._state = admin, state

    def check_group(self) -> None:
        """Refuse early if this instance does not fit what any shard of the group has saved."""
        job, source, state = self._job, self._layout.input, self._layout.state.topic
        checkpoints = self._state.checkpoints(range(state.partitions), "stable")
        self._check_fit(checkpoint for _, checkpoint in sorted(checkpoints.items()))
        if job.spread and state.partitions < source.partitions:
            raise Refusal(
                f"{job.input!r} has {source.partitions} partitions and {job.state!r} only "
                f"{state.partitions}. If nothing is learned yet, delete the state topic; "
                f"otherwise {SINGLE_OWNER}"
            )

    def take_up(
        self, numbers: list[int], held: dict[int, Shard], member: Member
    ) -> dict[int, Shard]:
        """Give these shards, with their models in the pipeline and all others dropped from it.

        A shard that is `held` stays in memory if nobody has committed to it since.
        """
        latest = self._state.checkpoints([n for n in numbers if n in held], "end")
        shards = {
            n: held[n] for n, checkpoint in latest.items() if checkpoint == held[n].checkpoint
        }
        self._check_fit(latest.values())
        if not shards:
            self._pipeline.drop()
        elif self._job.spread:
            self._pipeline.drop(held.keys() - shards.keys())
        shards |= self._restore([n for n in numbers if n not in shards])

        starts = self._admin.offsets(self._layout.input, "start")
        ends = self._admin.offsets(self._layout.input, "end")
        for number, shard in shards.items():
            partitions = [number] if self._job.spread else sorted(starts)
            group = member.committed(partitions)
            if shard.checkpoint is None:
                self._begin(number, shard, group)
            else:
                self._reconcile(shard, shard.checkpoint, group, starts, ends)
            shard.offsets = {p: shard.offsets.get(p, starts[p]) for p in partitions}
            self._check_range(shard, starts, ends)
        return shards

    def _restore(self, numbers: list[int]) -> dict[int, Shard]:
        stored = self._state.load(numbers)
        self._check_fit(found.checkpoint for found in stored.values() if found.checkpoint)
        shards = {}
        for number, found in stored.items():
            shard = shards[number] = Shard(found.checkpoint)
            shard.offsets = dict(found.checkpoint.offsets) if found.checkpoint else {}
            if not self._job.spread and (found.checkpoint is None or found.checkpoint.spread):
                shard.seeds = list(found.take_states())
                self._gather(shard)
            for name, state in shard.seeds or found.take_states():
                self._add(number, shard, name, state)
        return shards

    def _gather(self, shard: Shard) -> None:
        """Move the models of a group that was spread into its single owner's shard."""
        for found in self._state.load(range(1, self._layout.state.topic.partitions)).values():
            if found.checkpoint:
                self._check_fit([found.checkpoint])
                shard.checkpoint = shard.checkpoint or found.checkpoint
                shard.offsets |= found.checkpoint.offsets
                shard.seeds += found.take_states()
        shard.stale = shard.checkpoint is not None
        if len(dict(shard.seeds)) < len(shard.seeds):
            raise Refusal(
                "A key has a model on each of two partitions, because its producers disagree on "
                "where it belongs. Learn again with --single-owner and a new --group and --output"
            )

    def _add(self, number: int, shard: Shard, name: str, state: bytes) -> None:
        self._pipeline.restore(name, state, number if self._job.spread else None)
        shard.names.add(name)
        self._state.waiting()

    def _check_fit(self, checkpoints: Iterable[Checkpoint]) -> None:
        job, source = self._job, self._layout.input
        for saved in checkpoints:
            was = saved.configuration | {"--input": saved.input}
            now = self._pipeline.configuration | {"--input": job.input}
            fixed = all(was.get(name) == now.get(name) for name in ("--input", "--model-per"))
            if not fixed or (saved.models and was != now):
                raise Refusal(
                    f"Group {job.group!r} has saved state with a different configuration "
                    f"({differences(was, now)}). Run with the saved configuration, or learn "
                    "anew with another --group and --output"
                )
            if saved.models and saved.output != job.output and "new-output" not in job.accept:
                raise Refusal(
                    f"Group {job.group!r} has published its steps so far to {saved.output!r}, not "
                    f"{job.output!r}. Use that --output, or go on in the new one, which will lack "
                    "the earlier steps, by running once with --accept new-output"
                )
            if saved.models:
                self._pipeline.give_up_after = 0  # these settings are known to work
            if job.spread and not saved.spread:
                raise Refusal(f"Group {job.group!r} has had a single owner: {SINGLE_OWNER}")
            if job.spread and saved.partitions != source.partitions:
                raise Refusal(
                    f"{job.input!r} went from {saved.partitions} to {source.partitions} "
                    f"partitions, which moves keys away from their models. To go on, {SINGLE_OWNER}"
                )

    def _begin(self, number: int, shard: Shard, group: dict[int, int]) -> None:
        """Set up a shard that has never committed."""
        job = self._job
        if group:
            self._accepted(
                shard,
                "fresh-start",
                f"Group {job.group!r} has offsets in {job.input!r} but no saved models: the state "
                f"topic {job.state!r} was deleted, or the offsets are not from nasa-stream",
                "Restore the state topic, choose another --group, or start new models at these "
                "offsets with --accept fresh-start",
            )
            shard.offsets = dict(group)
        if job.warm_start is not None:
            self._warm(number, shard)

    def _warm(self, number: int, shard: Shard) -> None:
        job, saved = self._job, self._job.warm_start
        assert saved is not None
        positions = {p: at for (topic, p), at in saved.positions.items() if topic == job.input}
        divided = job.spread and self._layout.input.partitions > 1
        if divided and not positions:
            raise Refusal(
                f"The warm start does not come from a recording of {job.input!r}, so the partition "
                f"of each key is unknown: replay such a recording, or {SINGLE_OWNER}"
            )
        shard.seeds = [(name, s) for name, p, s in saved.models if not divided or p == number]
        for name, state in shard.seeds:
            self._add(number, shard, name, state)
        shard.offsets |= positions
        shard.stale = True

    def _reconcile(
        self,
        shard: Shard,
        saved: Checkpoint,
        group: dict[int, int],
        starts: dict[int, int],
        ends: dict[int, int],
    ) -> None:
        """Compare the saved offsets with the group's, which were committed together with them."""
        job, identity = self._job, self._layout.input.id.hex()
        shard.stale |= saved.output != job.output
        replaced = bool(saved.input_id and identity) and saved.input_id != identity
        moved = [p for p in group if group[p] != shard.offsets.get(p, starts[p])]
        if replaced or any(offset > ends.get(p, 0) for p, offset in shard.offsets.items()):
            self._accepted(
                shard,
                "group-offsets",
                f"{job.input!r} is not the log that the saved models learned from: it was deleted "
                "and made again, or cut short",
                "To keep the models and read from the group's offsets (from the beginning, where "
                "it has none), run once with --accept group-offsets",
            )
            shard.offsets = dict(group)
        elif moved:
            p = moved[0]
            way = "saved-offsets" if "saved-offsets" in job.accept else "group-offsets"
            self._accepted(
                shard,
                way,
                f"The offsets of group {job.group!r} were reset: {job.input}[{p}] is at "
                f"{group[p]}, and the saved models stopped at {shard.offsets.get(p, starts[p])}",
                "Run once with --accept saved-offsets to undo the reset, or with --accept "
                "group-offsets to keep the models and read from the new offsets",
            )
            if way == "group-offsets":
                shard.offsets |= group
        elif shard.offsets.keys() - group.keys():
            _log.info("The group's offsets have expired or were deleted; the saved ones apply")
            shard.stale = True

    def _check_range(self, shard: Shard, starts: dict[int, int], ends: dict[int, int]) -> None:
        for p, offset in shard.offsets.items():
            where = f"{self._job.input}[{p}]"
            if offset > ends[p]:
                raise Refusal(
                    f"{where} ends at offset {ends[p]}, before the {offset} to go on from: reset "
                    "the group's offsets, or check that the warm start is from this topic"
                )
            if offset < starts[p]:
                self._accepted(
                    shard,
                    "lost-input",
                    f"Offsets {offset} to {starts[p] - 1} of {where} were deleted, by retention or "
                    "by hand, before they were learned",
                    "To go on without them, run once with --accept lost-input",
                )
                shard.offsets[p] = starts[p]

    def _accepted(self, shard: Shard, way_on: str, trouble: str, remedy: str) -> None:
        if way_on not in self._job.accept:
            raise Refusal(f"{trouble}. {remedy}")
        _log.warning("%s. Going on, because of --accept %s", trouble, way_on)
        shard.stale = True
