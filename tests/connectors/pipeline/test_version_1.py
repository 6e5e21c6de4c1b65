"""Files written by the first release, which every later one must open. Never regenerate them.

Before that release, `python tests/connectors/pipeline/test_version_1.py` writes them.
"""

import json
from pathlib import Path

import msgspec
import pytest

from nasa_connectors.events import EventOptions
from nasa_connectors.messages import Message
from nasa_connectors.models import model_factory
from nasa_connectors.pipeline import Pipeline
from nasa_connectors.updates import Update

FOLDER = Path(__file__).parent / "version_1"
MODELS = {
    "classifier": ["objective=f1"],
    "regressor": ["constraint=Box(-1, 1)"],
}


def start(model):
    return Pipeline(model_factory(model, MODELS[model]), EventOptions(target="label"))


def message(i):
    event = {"size": i * 7 % 11 if i % 9 else None, "city": "abc"[i % 3], "label": int(i % 5 < 2)}
    return Message(json.dumps(event).encode(), topic="events", offset=i)


def saved_records(model):
    """The update records of the saved step, 40, and of the one after it."""
    return (FOLDER / f"{model}.updates.jsonl").read_bytes().splitlines()


def assert_same(record, saved):
    found, saved = json.loads(record), json.loads(saved)
    for field, value in saved.items():
        exact = field in ("model", "source")
        assert found[field] == (value if exact else pytest.approx(value, rel=1e-9)), field


@pytest.mark.parametrize("model", MODELS)
def test_state_opens_and_learns_on(model):
    pipeline = start(model)
    pipeline.restore("default", (FOLDER / f"{model}.state").read_bytes())
    at_rest, next_step = saved_records(model)
    assert_same(pipeline.latest()[0][1], at_rest)
    assert_same(pipeline.process(message(40)).update, next_step)


@pytest.mark.parametrize("model", MODELS)
def test_update_records_open_with_nothing_lost(model):
    for record in saved_records(model):
        update = msgspec.json.decode(record, type=Update)
        assert msgspec.to_builtins(update) == json.loads(record)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for model in MODELS:
        pipeline = start(model)
        records = [pipeline.process(message(i)).update for i in range(40)][-1:]
        (FOLDER / f"{model}.state").write_bytes(next(pipeline.states())[2])
        records.append(pipeline.process(message(40)).update)
        (FOLDER / f"{model}.updates.jsonl").write_bytes(b"\n".join(records) + b"\n")
