"""The options that change features mean the same to a run, a replay and a follower."""

import json

import pytest

from nasa_connectors import Connection, EventOptions, Follower


def test_calendar_and_missing_from_a_file_through_kafka(broker, topic, tmp_path, command):
    rows = (f"2024-03-{1 + i % 28:02}T{i % 24:02}:30,{i % 7 or -200},{i % 5}\n" for i in range(200))
    (file := tmp_path / "rows.csv").write_text("".join(rows))
    events, updates = topic("events"), topic("updates")
    kafka, columns = ("--bootstrap-servers", broker.bootstrap_servers), ("--columns", "at,t,y")
    learning = "--model", "regressor", "--target", "y", "--calendar", "at", "--missing", "-200"
    record = json.loads(command("replay", file, *columns, *learning, "--json").out)
    command("send", file, *kafka, *columns, "--topic", events, "--partitions", 1)
    job = "--input", events, "--output", updates, "--group", topic("group"), "--exit-at-end"
    summary = command("run", *kafka, *job, *learning).out
    assert all(word in summary for word in ("baseline", "strongest", "drift"))

    options = EventOptions("y", calendar="at", missing=-200, columns=["at", "t", "y"])
    with Follower(Connection(broker.bootstrap_servers), updates, events=options) as follower:
        score = follower.score(b"2024-03-10T09:15,-200,")
    weights = record["parameters"]
    calendar = weights["at.hour=9"] + weights["at.weekday=Sun"] + weights["at.month=Mar"]
    assert score == pytest.approx(
        record["intercept"] + calendar + weights["t"] * record["fill"]["t"]
    )
