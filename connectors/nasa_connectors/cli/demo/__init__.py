"""`nasa-stream demo`."""

import logging
import signal
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console

_INTRODUCTION = """\
[bold]nasa-stream demo[/]

Data       Statlog Shuttle (UCI, via river): 9 unscaled sensors, 7% anomalies
Objective  F1 = 2·E\\[p·y] / (E\\[p] + E\\[y]), a function of expectations,
           for which a single event gives no unbiased gradient"""
_NEXT = """
Next, with your own events:
  nasa-stream replay FILE --model classifier --target FIELD --set objective=f1
  nasa-stream run --help"""


def demo(
    events: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stream only the first N of 49,097.")
    ] = None,
) -> None:
    """Stream a real data set through a local Kafka, and watch a model learn.

    It starts a broker and removes it afterwards. Where none can be had, the same pipeline runs on
    the recorded stream.
    """
    from rich.console import Console

    console = Console(highlight=False, soft_wrap=True)
    console.print(_INTRODUCTION)
    logging.getLogger("nasa_connectors").setLevel(logging.WARNING)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        _play(console, events)
    except KeyboardInterrupt:
        console.print("\nInterrupted. Nothing is left running.")
        raise typer.Exit(130) from None
    console.print(_NEXT)


def _play(console: "Console", count: int | None) -> None:
    import textwrap

    from nasa_connectors.broker import NoBroker, local_broker

    def say(heading: str, text: str) -> None:
        lines = textwrap.fill(text, 79, initial_indent=f"{heading:11}", subsequent_indent=" " * 11)
        console.print(lines, markup=False)

    with ExitStack() as running:
        try:
            with console.status("Starting a broker"):
                broker = running.enter_context(local_broker(say=lambda line: say("Set-up", line)))
            say("Broker", f"{broker.description}, at {broker.bootstrap_servers}")
        except NoBroker as reason:
            broker = None
            say("Broker", f"None can be had: {reason}.")

        with console.status("Loading the learner, which is compiled the first time"):
            from nasa_connectors.cli.demo import display, streams
            from nasa_connectors.kafka.connection import Connection

            events = streams.shuttle(count)
            list(streams.straight(events[:2]))
        if broker is None:
            say("Stream", f"{len(events):,} recorded events, through the same pipeline")
            records = streams.straight(events)
        else:
            connection = Connection(broker.bootstrap_servers)
            with console.status("Sending the events"):
                streams.send(connection, events)
            say("Stream", f"{len(events):,} events → topic {streams.INPUT!r} → one NASA step each")
            say("", f"→ topic {streams.OUTPUT!r}, read back here as transactions commit")
            records = streams.through_kafka(connection, len(events))
        console.print()
        display.show(console, events, running.enter_context(closing(records)))
    if broker is not None:
        console.print("The broker is stopped and its data deleted.")
