"""Objectives for a learner's `objective=`."""

from nasa_stream.learners.objectives import *  # noqa: F403
from nasa_stream.learners.objectives import __all__ as __all__
