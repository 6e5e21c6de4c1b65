"""Nested stochastic optimisation, one sample at a time."""
