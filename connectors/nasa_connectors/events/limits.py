"""Bounds on one event, far above what producers send, so that no event can exhaust a run."""

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 64
MAX_VALUES = 100_000
MAX_NAME = 1000  # characters of a dotted name
MAX_CATEGORY = 256  # characters; longer text is prose or a blob, and would bloat every record
