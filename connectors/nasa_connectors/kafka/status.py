"""What a runner is doing, as plain numbers."""

import time
from dataclasses import dataclass, field
from typing import Literal

Role = Literal["starting", "restoring", "active", "standby", "paused", "reconnecting", "stopped"]


@dataclass
class Status:
    """A runner's role and counters. Counters start at 0 with the process and count committed work.

    Attributes
    ----------
    role
        "paused" is waiting for a schema registry; "reconnecting" is waiting for Kafka.
    learned, predictions, skipped, dead_letters
        Events learned, predictions sent, unusable events, and those of them sent to a topic.
    lag
        Offsets between the committed position and the end, over this instance's partitions.
    commits, commit_seconds, failures
        Transactions committed, the time spent committing, and restarts after a fault.
    models
        Models held by this instance.
    loss, certificate
        The running loss and the latest certificate, once there is one.
    loss_total, loss_count
        The sum and the number behind `loss`, from which the mean over any window follows.
    last_turn, last_commit
        `time.monotonic` when the loop last turned (also while it waits), and last committed.
    stuck_at
        The place in the input at which the run has failed again and again, if there is one.
    drift, drifting
        Those of the model that learned last.
    """

    role: Role = "starting"
    learned: int = 0
    predictions: int = 0
    skipped: int = 0
    dead_letters: int = 0
    lag: int = 0
    commits: int = 0
    commit_seconds: float = 0.0
    failures: int = 0
    models: int = 0
    loss: float | None = None
    loss_total: float = 0.0
    loss_count: int = 0
    certificate: float | None = None
    last_turn: float = field(default_factory=time.monotonic)
    last_commit: float | None = None
    stuck_at: str | None = None
    drift: float | None = None
    drifting: dict[str, float] = field(default_factory=dict)

    def summary(self) -> str:
        """Give the counts and the latest figures in one line."""
        parts = [f"Learned {self.learned:,} events", f"skipped {self.skipped:,}"]
        if self.predictions:
            parts.append(f"predicted {self.predictions:,}")
        if self.loss is not None:
            parts.append(f"running loss {self.loss:.4g}")
        if self.certificate is not None:
            parts.append(f"certificate {self.certificate:.3g}")
        if self.drift is not None:
            parts.append(f"drift {self.drift:.3g}")
        if self.drifting:
            parts.append(f"drifting: {', '.join(map(repr, list(self.drifting)[:5]))}")
        return ", ".join(parts)
