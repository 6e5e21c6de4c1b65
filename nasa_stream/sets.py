"""Convex sets for `constraint=`."""

from nasa_stream.method.sets import *  # noqa: F403
from nasa_stream.method.sets import __all__ as __all__
