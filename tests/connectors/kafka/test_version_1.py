"""A state topic as the first release wrote it, from which every later one must resume."""

import json
from pathlib import Path

import pytest

from benchmarks.kafka_rig import events

SAVED = Path(__file__).parent / "version_1"


def test_a_run_resumes_from_a_state_topic_of_version_1(rig):
    rig.send(events(41))
    rig.create(rig.state, config={"cleanup.policy": "compact"})
    # Only the topics' names and id are this test's; an empty id matches any topic.
    checkpoint = json.loads((SAVED / "checkpoint.json").read_text())
    checkpoint |= {"input": rig.input, "input_id": "", "output": rig.output}
    producer = rig.producer()
    producer.produce(rig.state, (SAVED / "default.state").read_bytes(), b"model/0/default")
    producer.produce(rig.state, json.dumps(checkpoint), b"checkpoint")
    producer.flush()

    rig.learn()
    [update], expected = rig.updates(), json.loads((SAVED / "next-update.json").read_text())
    assert (update["step"], update["source"]["offset"]) == (41, 40)
    assert update["parameters"] == pytest.approx(expected["parameters"], rel=1e-9)
