"""Decode a bag's messages, whether or not the bag carries their definitions."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from pl_consensus.errors import InputError
from pl_consensus.formats.bags.storage import Channel

_IDL_SEPARATOR = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_DIRECTIVE = re.compile(r"^\s*#.*", re.MULTILINE)
_TYPE_NAME = re.compile(r"\w+/msg/\w+")


@cache
def _standard(store: Stores) -> Typestore:
    return get_typestore(store)


@cache
def _embedded(kind: str, text: str, base: Stores, *, idl: bool) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    types = {} if idl else get_types_from_msg(text, kind)
    for part in filter(str.strip, _IDL_SEPARATOR.split(text)) if idl else ():
        types |= get_types_from_idl(_DIRECTIVE.sub("", part))
    # Only the standard types that it needs, since making a class of each is slow.
    while lacking := {kind, *_TYPE_NAME.findall(repr(types))} - types.keys():
        known = _standard(base).fielddefs
        if lacking.isdisjoint(known):
            break
        types |= {name: known[name] for name in lacking if name in known}
    store.register(types)
    return store


def _installed(kind: str) -> Typestore:
    """The standard types, and `kind` with its parts from a sourced workspace's `.msg` files."""
    store, wanted = get_typestore(Stores.LATEST), [kind]
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    while wanted:
        name = wanted.pop()
        files = (Path(prefix, "share", f"{name}.msg") for prefix in prefixes if prefix)
        if name not in store.fielddefs and (file := next(filter(Path.is_file, files), None)):
            types = get_types_from_msg(file.read_text(), name)
            store.register(types)
            wanted += _TYPE_NAME.findall(repr(types))
    return store


class Decoder:
    """Decodes one topic by the bag's definition, or else by the first standard one that fits."""

    def __init__(self, connection: Channel) -> None:
        self._connection = connection
        self._store: Typestore | None = None

    def _candidates(self) -> Iterator[Typestore]:
        _, _, kind, encoding, definition, idl, _ = self._connection
        if encoding not in ("cdr", "ros1", ""):
            raise InputError(f"its messages are encoded as {encoding!r}, which is not read")
        embedded = None
        with contextlib.suppress(Exception):  # rosbags has no one exception for a definition.
            base = Stores.ROS1_NOETIC if encoding == "ros1" else Stores.LATEST
            embedded = _embedded(kind, definition, base, idl=idl) if definition.strip() else None
        if embedded:
            yield embedded
        elif kind in _standard(Stores.LATEST).fielddefs:
            # Some types have grown a field since Humble, whose bags carry no definitions.
            yield from map(_standard, (Stores.LATEST, Stores.ROS2_HUMBLE))
        elif _TYPE_NAME.fullmatch(kind) and kind in (store := _installed(kind)).fielddefs:
            yield store
        else:
            raise InputError(
                f"the bag lacks a usable definition of {kind}: source the workspace that has it"
            )

    def __call__(self, data: bytes) -> Any:
        """The message. Raises `InputError`, which does not name the bag or the topic."""
        kind = self._connection.msgtype
        stores = iter([self._store]) if self._store else self._candidates()
        while True:
            try:
                store = next(stores)
                ros1 = self._connection.encoding == "ros1"
                message = (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(data, kind)
            except StopIteration:
                raise InputError(f"a message does not fit the definition of {kind}") from None
            except InputError:
                raise
            except Exception:  # rosbags has no one exception for bytes or a definition that is off.
                continue
            self._store = store
            return message
