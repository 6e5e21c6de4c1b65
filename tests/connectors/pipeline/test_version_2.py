"""Records of format 2 as first written, which every later release must read. Never regenerate."""

import json
from pathlib import Path

import msgspec
import pytest

from nasa_connectors.pipeline import parts, serving
from nasa_connectors.pipeline.updates import ClassPrediction, read_update
from tests.connectors.pipeline.test_kinds_of_model import KINDS, PROBES, start

FOLDER = Path(__file__).parent / "version_2"


@pytest.mark.parametrize("kind", KINDS)
def test_records_and_state_open_and_give_the_saved_scores(kind):
    record = (FOLDER / f"{kind}.update.json").read_bytes()
    update, pipeline = read_update(record), start(kind)
    assert msgspec.to_builtins(update) == json.loads(record)
    pipeline.restore("default", (FOLDER / f"{kind}.state").read_bytes())
    for x, saved in zip(
        PROBES, json.loads((FOLDER / "scores.json").read_text())[kind], strict=True
    ):
        for source in (update, read_update(pipeline.latest()[0][1])):
            assert serving.score(source, x) == pytest.approx(saved)


def test_parts_join():
    *_, joined = map(parts.Joiner().add, (FOLDER / "parts.jsonl").read_bytes().splitlines())
    assert joined == (FOLDER / "multiclass.update.json").read_bytes()


def test_a_multiclass_prediction_keeps_its_fields():
    record = (FOLDER / "multiclass.prediction.json").read_bytes()
    assert msgspec.json.encode(msgspec.json.decode(record, type=ClassPrediction)) == record
