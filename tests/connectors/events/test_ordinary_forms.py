import codecs
import json

import pytest

from nasa_connectors.errors import Unusable
from nasa_connectors.events import limits
from nasa_connectors.events.labels import BinaryLabels

CLEAN = {"amount": 12.5, "new": True, "city": "Oslo", "age": None, "label": True}
SAMPLE = ({"amount": 12.5, "new": True, "city": "Oslo", "age": None}, True, 1.0)
TEXT = json.dumps(CLEAN)


@pytest.mark.parametrize(
    "event",
    [
        CLEAN,
        CLEAN | {"amount": " 1.25E1 ", "new": "TRUE", "city": " Oslo", "age": "", "label": "Yes"},
        CLEAN | {"age": float("nan"), "label": 1.0},
        CLEAN | {"age": "N/A", "new": 1, "label": "1"},
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT,  # serialized twice
        {"x": SAMPLE[0], "y": "true"},
        {"x": SAMPLE[0], "y": 1, "w": "1"},
        b"\0\0\0\0\7" + TEXT.encode(),
    ],
)
def test_each_form_gives_the_clean_sample_the_first_time_and_later(reader, event):
    read = reader()
    assert read(event) == read(event) == SAMPLE


def test_nested_fields_get_dotted_names_and_can_be_label_and_weight(reader):
    read = reader("meta.fraud", weight="meta.w")
    event = {"user": {"age": 3, "tags": ["a", {"n": "2"}], "x": {}}, "meta": {"fraud": 0, "w": 2}}
    assert read(event) == ({"user.age": 3, "user.tags.0": "a", "user.tags.1.n": 2.0}, False, 2.0)


def test_x_and_y_are_ordinary_names_where_they_are_not_the_pair(reader):
    assert reader("y")({"x": 2, "y": 1}) == ({"x": 2}, True, 1.0)
    assert reader("y")({"x": {"y": 5}, "y": 0}) == ({"y": 5}, False, 1.0)
    assert reader(None)({"x": [4, 5], "y": 0, "w": 3}) == ({"x.0": 4, "x.1": 5}, False, 3.0)
    assert reader()({"x": {"a": 1}, "y": 2, "label": 1}) == ({"x.a": 1, "y": 2}, True, 1.0)


def test_fields_are_chosen_and_ignored_by_name_parent_or_pattern(reader):
    event = {"id": "a", "user": {"age": 1, "key": 2}, "f_1": 3, "f_2": 4, "g[0]": 5, "label": 1}
    assert list(reader(ignore=["id", "user", "g[0]"])(event)[0]) == ["f_1", "f_2"]
    chosen = reader(fields=["user", "f_*"], ignore=["*.key"])(event)
    assert chosen == ({"user.age": 1, "f_1": 3, "f_2": 4}, True, 1.0)


def test_ignoring_an_object_keeps_the_label_inside_it(reader):
    assert reader("m.y", ignore=["m"])({"a": 1, "m": {"y": 1, "z": 2}}) == ({"a": 1}, True, 1.0)


def test_a_categorical_field_is_spelled_alike_from_numbers_and_text(reader):
    read = reader(categorical=["code"])
    found = [read({"code": code})[0] for code in (7, 7.0, "7", "007", "NA", "1,5", None)]
    assert [x.get("code") for x in found] == ["7", "7", "7", "007", "NA", "1,5", None]


@pytest.mark.parametrize("label", [False, 0, -1, 0.0, "0.0", "-1", "No", "FALSE", " n ", "f"])
def test_negative_labels(label):
    assert BinaryLabels().read(label) is False


@pytest.mark.parametrize(
    "text", ["1_000", "٣", "0x10", "1e", "1.2.3", "10.0.0.1", "18-25", "1234 567", "5'10"]
)
def test_text_that_only_resembles_a_number_is_a_category(reader, text):
    assert reader()({"a": text})[0] == {"a": text}


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (None, "tombstone"),
        (b"", "empty"),
        (b'{"a": 1', "not JSON"),
        (b'{"a": "\xff"}', "UTF-8"),
        (b'{"a": "\\ud800"}', "UTF-8"),
        ([1, 2], "not a JSON object"),
        ({"label": "maybe"}, "positive_class"),
        ({"label": 2}, "--model regressor"),
        ({"label": [1]}, "neither yes nor no"),
        ({"price": "1,234"}, "'price' holds '1,234'.*--categorical"),
        ({"price": "1 234.5"}, "--categorical"),
        ({"price": "$5.00"}, "--categorical"),
        ({"a.b": 1, "a": {"b": 2}}, "both named 'a.b'"),
        ({"x": {}, "y": 1, "w": -1}, "negative"),
        ({"x": {}, "y": 1, "w": "inf"}, "weight"),
        (b"\0\0\0\0\1\2\4", "--schema-registry"),
    ],
)
def test_an_unusable_event_names_its_cause(reader, event, cause):
    with pytest.raises(Unusable, match=cause):
        reader()(event)


def nested(levels):
    return b'{"a":' * levels + b"1" + b"}" * levels


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (nested, limits.MAX_DEPTH),
        (lambda size: b'{"a":1}'.ljust(size), limits.MAX_BYTES),
        (lambda count: {"a": [1] * count}, limits.MAX_VALUES),
        (lambda length: {"a" * length: 1}, limits.MAX_NAME),
    ],
)
def test_each_limit_is_exact(reader, make, limit):
    read = reader()
    assert read(make(limit))[0]
    with pytest.raises(Unusable, match=f"limit of {limit:,}"):
        read(make(limit + 1))


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_nesting_beyond_the_parsers_stack_is_refused_too(reader, mark):
    with pytest.raises(Unusable, match="nested deeper"):
        reader()(mark + nested(200_000))
