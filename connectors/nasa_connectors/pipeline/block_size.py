"""How many messages to take at a time, going by the last block."""

_SECONDS = 0.2  # bounds the wait for a commit or a stop, and the memory that records take
_ROWS = 1 << 14
_RECORDS = 1 << 12  # which are then sent or written while the next block is learned
# A call for each model costs as much as ten steps, and a smaller block would not spare it.
_SECONDS_A_MODEL, _MOST_SECONDS = 0.002, 1.5
_ROWS_A_MODEL, _MOST_ROWS = 32, 1 << 16


def next_size(size: int, taken: int, seconds: float, models: int, every: int | None) -> int:
    """Give the next size, after so many rows for so many models, with a record `every` so many.

    >>> next_size(4096, 4096, 0.05, models=1, every=1)
    4128
    >>> next_size(4096, 4096, 0.4, models=1000, every=1)
    15360
    """
    allowed = min(_SECONDS + _SECONDS_A_MODEL * (models - 1), _MOST_SECONDS)
    fitting = int(taken * allowed / max(seconds, 1e-6))
    if 2 * taken <= size and fitting >= taken:  # a short block tells little
        return size
    rows = min(_ROWS, _RECORDS * every) if every else _ROWS
    return max(1, min(fitting, 4 * taken, rows + _ROWS_A_MODEL * models, _MOST_ROWS))
