"""Users' sensor names in ROS names, which allow only letters, digits and underscores."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from functools import lru_cache

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
_HASHED = re.compile(r".*_[0-9a-f]{8}")
_LONGEST = 40
# Characters in the common name of an X.509 certificate, by RFC 5280.
_LONGEST_ENCLAVE = 64


@lru_cache(maxsize=4096)
def token(name: str) -> str:
    """A name that ROS accepts: the sensor's own, or a likeness and a hash that keeps it apart."""
    if len(name) <= _LONGEST and _PLAIN.fullmatch(name) and not _HASHED.fullmatch(name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    likeness = "_".join(re.findall("[A-Za-z0-9]+", letters))[: _LONGEST - 10].rstrip("_")
    prefix = "" if likeness[:1].isalpha() else "s"
    return f"{prefix}{likeness}_{_digest(name)}"


def certifiable(enclave: str) -> str:
    """An enclave's path, cut and given a hash if no certificate could hold it."""
    if len(enclave) <= _LONGEST_ENCLAVE:
        return enclave
    digest = _digest(enclave)
    return f"{enclave[: _LONGEST_ENCLAVE - len(digest) - 1].rstrip('/_')}_{digest}"


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]
