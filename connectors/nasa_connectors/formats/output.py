"""Files that are written whole or not at all."""

import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from nasa_connectors.errors import Refusal


@contextmanager
def written(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once the block ends without an error.

    ``-`` is standard output, and a name that ends in ``.gz`` is packed.
    """
    if str(path) in ("-", "/dev/stdout"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    in_place = path.exists() and not path.is_file()  # a pipe or a device
    final = path if in_place else path.resolve()
    draft = path if in_place else final.with_name(f".{final.name}.{os.getpid()}.part")
    try:
        with ExitStack() as stack:
            try:
                file: BinaryIO = stack.enter_context(draft.open("wb"))
            except OSError as error:
                raise Refusal(f"Cannot write {path}: {error.strerror}.") from error
            if not in_place:
                stack.callback(_to_disk, file)
            if path.suffix == ".gz":
                packed = gzip.GzipFile(path.name, "wb", compresslevel=6, fileobj=file)
                file = cast(BinaryIO, stack.enter_context(packed))
            yield file
        if not in_place:
            draft.replace(final)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _to_disk(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
