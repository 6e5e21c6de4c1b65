"""Arrays as plain data, for saved state."""

import numpy as np

from nasa_stream.method.step import Vector


def pack(array: Vector) -> bytes:
    return array.astype("<f8").tobytes()


def unpack(data: bytes, shape: tuple[int, ...]) -> Vector:
    try:
        return np.frombuffer(data, "<f8").astype(np.float64).reshape(shape)
    except ValueError:
        raise ValueError("the saved state is of another size than these settings give") from None
