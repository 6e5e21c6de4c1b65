"""At the end of a file, a name in a constraint that never became a feature is a mistake."""

import difflib
import logging
from typing import Any

from nasa_connectors.pipeline import Pipeline
from nasa_stream import sets

log = logging.getLogger(__name__)


def warn_of_unmatched_names(pipeline: Pipeline) -> None:
    """Say which names in the learners' constraint have constrained nothing."""
    if not pipeline.supervised or not pipeline.models:
        return
    learners = [getattr(model, "learner", model) for model in pipeline.models.values()]
    named = _names(getattr(learners[0], "constraint", None))
    if not named:
        return
    features = {str(name) for learner in learners for name in learner.weights}
    for name in dict.fromkeys(name for name in named if name not in features):
        near = sorted(it for it in features if it.partition("=")[0].lower() == name.lower())
        near = near[:3] or difflib.get_close_matches(name, features)
        guess = f"; did you mean {' or '.join(map(repr, near))}?" if near else ""
        log.warning("%r of the constraint is no feature, and constrains nothing%s", name, guess)


def _names(constraint: Any) -> list[str]:
    found: list[Any] = []
    if isinstance(constraint, sets.Box):
        for bound in (constraint.lower, constraint.upper):
            found += bound if isinstance(bound, dict) else ()
    elif isinstance(constraint, sets.Product):
        for variables, member in constraint.blocks:
            found += [*variables, *_names(member)]
    return [name for name in found if isinstance(name, str)]
