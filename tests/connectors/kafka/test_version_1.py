"""A state topic as the first release wrote it, from which every later one must resume."""

import json
from collections import Counter
from pathlib import Path

import pytest

from benchmarks.kafka_rig import classifier, events
from nasa_connectors import cli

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
    # The step is today's, from the weights of then: close to that of version 1, but not the same.
    assert update["parameters"] == pytest.approx(expected["parameters"], rel=0.02)


def test_keyed_models_of_version_1_go_on_uncompressed(wide_rig, client, capsys):
    """The release learned these 60 events with objective=f1 and --publish-every 4."""
    rig = wide_rig
    rig.send(events(60, keys=5))
    rig.load_state(SAVED / "keyed-state.jsonl")
    with pytest.raises(SystemExit, match="0"):
        cli.main(["status", *rig.arguments(client=client)[:4], "--group", rig.group, "--json"])
    before = {it["model"]: it["step"] for it in json.loads(capsys.readouterr().out)["models"]}
    assert before == Counter(key.decode() for key, _ in events(60, keys=5))

    rig.send(more := list(events(20, keys=5, seed=1)))
    assert rig.learn(classifier("f1", model_per="key"), client).learned == 20
    for update in rig.updates():
        before[update["model"]] += 1
        assert update["step"] == before[update["model"]]
    assert sum(before.values()) == 60 + len(more)
    assert rig.codecs(rig.output) == {"none"}
