"""Closed convex sets, each with its projection."""

from nasa_stream.method.sets.ball import Ball
from nasa_stream.method.sets.base import ConvexSet
from nasa_stream.method.sets.box import Box, NonNegative
from nasa_stream.method.sets.product import Product
from nasa_stream.method.sets.simplex import L1Ball, Simplex

__all__ = ["Ball", "Box", "ConvexSet", "L1Ball", "NonNegative", "Product", "Simplex"]
