"""A model's saved state: versioned MessagePack, signed where it must hold a pickle."""

import hmac
import logging
import zlib
from typing import Any

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.pipeline.updates import Source

_log = logging.getLogger(__name__)

FORMAT = 1
_MIN_KEY_BYTES = 16


class Saved(msgspec.Struct):
    """All that is needed to go on with one model.

    Attributes
    ----------
    partition
        The input partition that the model follows.
    source
        The last event that it learned.
    published
        Whether the update record of that event has been given out.
    configuration
        What must be the same in a run that takes up this state.
    fields
        The choice of fields, which may differ.
    model
        The model's own `get_state()`.
    """

    name: str
    partition: int
    source: Source
    published: bool
    configuration: dict[str, str]
    fields: dict[str, list[str]]
    model: Any


class _Version(msgspec.Struct):
    format: int


class _Envelope(msgspec.Struct, omit_defaults=True):
    format: int
    body: bytes
    checksum: int  # CRC-32 of the body
    signature: bytes = b""


class StateCodec:
    """Write and read the state of models of one configuration.

    Parameters
    ----------
    pickled
        Whether the state holds a pickle, so that loading it runs code.
    """

    def __init__(
        self,
        configuration: dict[str, str],
        fields: dict[str, list[str]],
        pickled: bool,
        key: bytes | None,
    ) -> None:
        if key is not None and len(key) < _MIN_KEY_BYTES:
            raise Refusal(f"the signing key must have at least {_MIN_KEY_BYTES} bytes")
        self.configuration, self._fields = configuration, fields
        self._pickled, self._key = pickled, key
        self._warned = False

    def check_key(self) -> None:
        """Refuse if this state would need a signature and there is no key."""
        if self._pickled and self._key is None:
            raise Refusal(
                "a river pipeline's transformers can only be saved as a pickle, which must be "
                "signed: put a secret of 16 bytes or more in NASA_STREAM_SIGNING_KEY or "
                "--signing-key-file (`signing_key` in Python)"
            )

    def write(
        self, name: str, partition: int, source: Source, published: bool, model: Any
    ) -> bytes:
        """Give the bytes of a model's state."""
        self.check_key()
        saved = Saved(name, partition, source, published, self.configuration, self._fields, model)
        body = msgspec.msgpack.encode(saved)
        return msgspec.msgpack.encode(_Envelope(FORMAT, body, zlib.crc32(body), self._sign(body)))

    def read(self, name: str, data: bytes) -> Saved:
        """Check saved bytes, and give what they hold."""
        self.check_key()
        what = f"the saved state of model {name!r}"
        try:
            version = msgspec.msgpack.decode(data, type=_Version).format
            if version > FORMAT:
                raise Refusal(
                    f"{what} has format {version}, from a newer nasa-stream; "
                    f"this one reads up to format {FORMAT}: upgrade it"
                )
            envelope = msgspec.msgpack.decode(data, type=_Envelope)
            if version < 1 or envelope.checksum != zlib.crc32(envelope.body):
                raise ValueError("its checksum or format is wrong")
            saved = msgspec.msgpack.decode(envelope.body, type=Saved)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise Refusal(f"{what} is damaged, or is not nasa-stream's: {error}") from None
        if changes := differences(saved.configuration, self.configuration):
            raise Refusal(f"{what} has a different configuration ({changes})")
        if self._pickled and not hmac.compare_digest(envelope.signature, self._sign(envelope.body)):
            raise Refusal(
                f"{what} is not signed with this key, so its pickle is not loaded: "
                "give the key that it was saved with"
            )
        if saved.name != name:
            raise Refusal(f"{what} belongs to model {saved.name!r}")
        if saved.fields != self._fields and not self._warned:
            self._warned = True
            _log.warning("the fields chosen are now %s, and were %s", self._fields, saved.fields)
        return saved

    def _sign(self, body: bytes) -> bytes:
        return hmac.digest(self._key, body, "sha256") if self._pickled and self._key else b""


def differences(was: dict[str, str], now: dict[str, str]) -> str:
    """Say how two configurations differ; nothing if they do not."""
    return "; ".join(
        f"{key} was {was.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in was | now
        if was.get(key) != now.get(key)
    )
