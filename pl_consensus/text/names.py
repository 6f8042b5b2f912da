"""Users' sensor names in ROS names, which allow only letters, digits and underscores."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from functools import lru_cache

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
_HASHED = re.compile(r".*_[0-9a-f]{8}")
_LONGEST = 40


@lru_cache(maxsize=4096)
def token(name: str) -> str:
    """A name that ROS accepts: the sensor's own, or a likeness and a hash that keeps it apart."""
    if len(name) <= _LONGEST and _PLAIN.fullmatch(name) and not _HASHED.fullmatch(name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    likeness = "_".join(re.findall("[A-Za-z0-9]+", letters))[: _LONGEST - 10].rstrip("_")
    prefix = "" if likeness[:1].isalpha() else "s"
    return f"{prefix}{likeness}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
