"""A state topic as the second release wrote it, from which every later one must resume."""

from collections import Counter
from pathlib import Path

from benchmarks.kafka_rig import classifier, events

SAVED = Path(__file__).parent / "version_2"


def test_rolled_back_models_go_on_counting_and_compressing(wide_rig):
    """The group learned 20 events, then 20 more, and was rolled back to the first."""
    rig = wide_rig
    rig.send([*events(40, keys=3), *events(9, keys=3, seed=1)])
    rig.load_state(SAVED / "rolled-back-state.jsonl")
    assert rig.learn(pipeline := classifier(model_per="key")).learned == 9
    steps = Counter(key.decode() for key, _ in events(40, keys=3))
    for update in rig.updates():
        steps[update["model"]] += 1
        assert update["step"] == steps[update["model"]]
    assert sum(model.k for model in pipeline.models.values()) == 29
    assert rig.codecs(rig.output) == {"zstd"}
