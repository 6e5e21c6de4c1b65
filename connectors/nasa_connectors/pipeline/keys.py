"""The name of a key's model. No two keys share one."""

SINGLE = "default"  # the name of the one model of a whole topic
MAX_KEY_BYTES = 1 << 16  # a key travels with each of its records, and in its model's name


def model_name(key: bytes | None, partition: int) -> str:
    """Name the model of a message key.

    Messages without a key are spread over all partitions, and so over all instances. They get one
    model for each partition, because no instance could hold a common one.

    Examples
    --------
    >>> [model_name(key, 3) for key in (b"shop-7", None, bytes([255, 0]), b"<b>")]
    ['shop-7', '<no key:3>', '<hex:ff00>', '<hex:3c623e>']
    """
    if key is None:
        return f"<no key:{partition}>"
    try:
        text = key.decode()
    except UnicodeDecodeError:
        text = ""
    if text and text[0] != "<" and min(key) >= 0x20:
        return text
    return f"<hex:{key.hex()}>"
