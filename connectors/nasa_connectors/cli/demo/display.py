"""Update records on the screen, as they come."""

import textwrap
import time
from collections.abc import Iterable, Sequence

import msgspec
from rich.console import Console
from rich.highlighter import JSONHighlighter
from rich.progress import BarColumn, MofNCompleteColumn, Progress

from nasa_connectors.cli.demo.streams import TARGET, Event
from nasa_connectors.errors import Refusal
from nasa_connectors.pipeline.updates import Update

_SENSORS = ["sensor1", "sensor7", "sensor9"]
_ROW = "{:>7}  {:>9}  {:>11}  {:>10}  {:>10}  {:>10}  {:>10}"
_EARLY_STEPS = (1, 10, 100, 1000)
_EVERY = 5000


def show(console: Console, events: Sequence[Event], records: Iterable[bytes]) -> None:
    """Print some of the records in a table, the last in full, and what they add up to.

    The F1 score comes from the records alone: each event is predicted from the one before it.
    """
    decode = msgspec.json.Decoder(Update).decode
    update = None
    hits = errors = 0
    began = time.monotonic()
    console.print(
        _ROW.format("step", "F1 so far", "certificate", "intercept", *_SENSORS), style="bold"
    )
    bar = [BarColumn(bar_width=60), MofNCompleteColumn()]
    with Progress(
        *bar, console=console, transient=True, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("", total=len(events))
        for step, (event, record) in enumerate(zip(events, records, strict=True), 1):
            alarm = update is not None and _score(update, event) > 0
            hits += alarm and event[TARGET]
            errors += alarm != event[TARGET]
            update = decode(record)
            if update.step != step:
                raise Refusal(f"Step {update.step} arrived where step {step} was due")
            if step % 100 == 0:
                progress.update(task, completed=step)
            if step in _EARLY_STEPS or step % _EVERY == 0 or step == len(events):
                f1 = 2 * hits / (2 * hits + errors) if hits else 0.0
                console.print(_row(update, f1))
    seconds = time.monotonic() - began

    console.print(
        "\nThe last record, rounded. Any program can serve from its parameters. The\n"
        "certificate, a norm of the gradient estimate, is 0 at a stationary point.\n"
    )
    console.print(JSONHighlighter()(_brief(record)))
    console.print(
        f"\n[green]Done:[/] steps 1 to {step:,}, once each and in order, in {seconds:.1f} s. "
        f"[bold]F1 {f1:.3f}[/],\nwith each event predicted from the record before it."
    )


def _score(update: Update, event: Event) -> float:
    return update.intercept + sum(w * event[name] for name, w in update.parameters.items())


def _row(update: Update, f1: float) -> str:
    numbers = [update.intercept, *(update.parameters[name] for name in _SENSORS)]
    figures = [f"{f1:.3f}", f"{update.certificate:.2e}", *(f"{each:+.4f}" for each in numbers)]
    return _ROW.format(f"{update.step:,}", *figures)


def _brief(record: bytes) -> str:
    rounded = msgspec.json.Decoder(float_hook=lambda text: float(f"{float(text):.3g}")).decode
    text = msgspec.json.encode(rounded(record)).decode().replace(",", ", ")
    lines = textwrap.wrap(text, 76, initial_indent="  ", subsequent_indent="   ")
    return "\n".join(lines)
