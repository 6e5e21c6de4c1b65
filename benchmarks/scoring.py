"""What the benchmarks of learning quality share: predict, then learn; tables; the peers' cache."""

import argparse
import functools
import hashlib
import importlib.metadata
import inspect
import os
import pickle
import sys
from pathlib import Path

import numpy as np

import nasa_stream

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "nasa-stream/benchmarks"
LEARNERS = {
    "binary": "NASAClassifier",
    "number": "NASARegressor",
    "classes": "NASAMulticlassClassifier",
}


def learner(stream, **settings):
    return getattr(nasa_stream, LEARNERS[stream.task])(**settings)


def ours(stream, **settings):
    """Our predictions. With a `delay`, the labels come that late and the learner is told so."""
    return predictions(learner(stream, **settings), stream, settings.get("delay", 0))


def predictions(model, stream, delay=0, learned=None):
    """For each event a number, the chance of True, or among many classes that of its label.

    An event is learned `delay` events after it is predicted, from `learned` if that is given.
    """
    found, learned = [], learned or stream.events
    for i, (x, y) in enumerate(stream.events):
        if stream.task == "number":
            found.append(model.predict_one(x) or 0.0)
        else:
            found.append(model.predict_proba_one(x).get(True if stream.binary else y, 0.0))
        if i >= delay:
            model.learn_one(*learned[i - delay])
    return np.array(found)


def losses(found, stream, least_chance=1e-15):
    """Each event's absolute error or log loss. River's metric clips at the default."""
    if stream.task == "number":
        return np.abs(found - stream.labels)
    chance = np.where(stream.labels, found, 1 - found) if stream.binary else found
    return -np.log(np.clip(chance, least_chance, 1))


def remembered(peer):
    """Keep a peer's result for a stream on disk, until either, or the peer's library, changes."""
    versions = [importlib.metadata.version(name) for name in ("river", "vowpalwabbit")]

    @functools.wraps(peer)
    def recall(stream, *arguments):
        sample = stream.events[:: 1 + len(stream.events) // 200]
        key = repr((inspect.getsource(peer), versions, arguments, len(stream.events), sample))
        path = CACHE / f"{peer.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.pickle"
        if not path.exists():
            result, partial = peer(stream, *arguments), path.with_suffix(f".{os.getpid()}")
            CACHE.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(pickle.dumps(result))
            partial.replace(path)
        return pickle.loads(path.read_bytes())

    return recall


def table(header, rows, *summaries):
    """Print rows of a name and numbers as they come, and then summaries of each column."""
    print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    seen = []

    def show(name, numbers):
        print(f"| {name} | {' | '.join(f'{n:.4g}' for n in numbers)} |", flush=True)

    for name, *numbers in rows:
        show(name, numbers)
        seen.append(numbers)
    for summary in summaries if seen else ():
        show(f"**{summary.__name__.removeprefix('nan')}**", summary(seen, axis=0))


def run(parts, parser=None):
    """Run the parts that the command line names, or all, with the parser's further options."""
    parser = parser or argparse.ArgumentParser()
    parser.description = sys.modules["__main__"].__doc__.splitlines()[0]
    by_name = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", help=f"some of: {' '.join(by_name)}")
    options = vars(parser.parse_args())
    names = options.pop("parts") or by_name
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"no such part: {' '.join(unknown)}")
    for name in names:
        by_name[name](**options)
