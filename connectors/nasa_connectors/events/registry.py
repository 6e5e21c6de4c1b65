"""Look-ups in a Confluent schema registry, telling an outage from a wrong request."""

import base64
import http.client
import json
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

from nasa_connectors.errors import Paused, Refusal, Unusable

_TIMEOUT = 3.0  # seconds; short, because the caller neither polls nor stops meanwhile
_RETRY_AFTER = 1.0
_NOT_REGISTERED = (40401, 40402, 40403)  # no such subject, version or schema


class Registry:
    """A registry at ``http[s]://[user:password@]host[:port][/path]``."""

    def __init__(self, url: str) -> None:
        # A password may hold any mark, so it is cut out before the URL is parsed.
        scheme, _, rest = url.strip().partition("://")
        credentials, _, address = rest.rpartition("@")
        try:
            parts = urllib.parse.urlsplit(f"{scheme}://{address}")
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or "/" in credentials.partition(":")[0]:
            raise Refusal(
                "--schema-registry must be a URL such as http://localhost:8081 or "
                "https://user:password@host (write / in the user as %2F, and @ in a path as %40)"
            )
        self._url = f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"
        self._credentials = base64.b64encode(urllib.parse.unquote_to_bytes(credentials)).decode()
        self._outage = ""
        self._retry_at = 0.0

    def schema(self, path: str) -> dict[str, Any]:
        """Fetch a schema's entry: `Unusable` if there is none, `Paused` if we cannot tell."""
        if time.monotonic() < self._retry_at:
            raise Paused(self._outage)
        request = urllib.request.Request(f"{self._url}/{path}")
        if self._credentials:
            request.add_unredirected_header("Authorization", f"Basic {self._credentials}")
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
                entry = json.load(response)
        except urllib.error.HTTPError as error:
            with error:
                raise self._meaning(error, path) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            if isinstance(reason, ssl.SSLCertVerificationError):
                raise Refusal(
                    f"the certificate of the schema registry at {self._url} is not trusted "
                    f"({reason.verify_message}): name its authority's file in SSL_CERT_FILE"
                ) from None
            raise self._pause(str(reason)) from None
        if not isinstance(entry, dict) or "schema" not in entry:
            raise self._pause("its answer holds no schema")
        return entry

    def _meaning(self, error: urllib.error.HTTPError, path: str) -> Exception:
        if error.code in (401, 403):
            return Refusal(
                f"the schema registry at {self._url} refused us (HTTP {error.code}): "
                "put the credentials in its URL, as in https://user:password@host"
            )
        try:
            code = json.load(error)["error_code"]
        except (OSError, ValueError, LookupError, TypeError, http.client.HTTPException):
            code = None
        if error.code == 404 and code in _NOT_REGISTERED:
            return Unusable(f"the schema registry does not know {path}")
        # Any other 404 may well come from a proxy whose registry is away.
        return self._pause(f"HTTP {error.code} for {path}")

    def _pause(self, reason: str) -> Paused:
        self._outage = f"the schema registry at {self._url} does not answer: {reason}"
        self._retry_at = time.monotonic() + _RETRY_AFTER
        return Paused(self._outage)
