"""Stepsize schedules for `tau=`, and the β that the paper pairs with them."""

from nasa_stream.method.schedules import *  # noqa: F403
from nasa_stream.method.schedules import __all__ as __all__
