"""Keeps a simulated or replayed fleet on loopback, and apart from any other on the machine."""

from __future__ import annotations

import fcntl
import hashlib
import itertools
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from pl_consensus.errors import InputError

DEFAULT_NAMESPACE = "/fleet"
# Past 100, a domain's ports lie among those that Linux gives out at random.
_DOMAINS = range(41, 101)
_CYCLONE = (
    "<CycloneDDS><Domain><General><Interfaces><NetworkInterface address='127.0.0.1'/></Interfaces>"
    "<AllowMulticast>false</AllowMulticast></General><Discovery><ParticipantIndex>auto"
    "</ParticipantIndex><MaxAutoParticipantIndex>110</MaxAutoParticipantIndex>"
    "<Peers><Peer address='127.0.0.1'/></Peers></Discovery></Domain></CycloneDDS>"
)


def loopback_environment() -> dict[str, str]:
    """Variables under which a process's DDS traffic stays on 127.0.0.1."""
    profile = str(Path(__file__).parents[1] / "loopback.xml")
    # Fast DDS 3 renamed the variable, and warns when it sees the old name.
    older = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
    return {
        "FASTDDS_DEFAULT_PROFILES_FILE": profile,
        **({"FASTRTPS_DEFAULT_PROFILES_FILE": profile} if older else {}),
        "CYCLONEDDS_URI": _CYCLONE,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        **{
            name: value
            for name, value in (
                ("ROS_LOCALHOST_ONLY", "0"),
                ("ROS_STATIC_PEERS", ""),
                ("ROS_DISCOVERY_SERVER", ""),
            )
            if name in os.environ
        },
    }


def _reserve(key: str, stack: ExitStack) -> bool:
    """Hold `key` until the stack closes or the process dies."""
    name = f"pl_consensus-{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock"
    folder = "/tmp" if os.access("/tmp", os.W_OK) else tempfile.gettempdir()
    try:
        handle = os.open(Path(folder, name), os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o444)
    except OSError:
        return False
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(handle)
        return False
    stack.callback(os.close, handle)
    return True


def free_domain(stack: ExitStack) -> str:
    """A ROS domain that no other fleet on this machine has taken."""
    for domain in _DOMAINS:
        if _reserve(str(domain), stack):
            return str(domain)
    raise InputError(f"{len(_DOMAINS)} fleets are running here: end one, or set ROS_DOMAIN_ID")


def free_namespace(domain: str, wanted: str, stack: ExitStack) -> str:
    """`wanted`, or by default the first of /fleet, /fleet_2, ... that is free in the domain."""
    numbered = (f"{DEFAULT_NAMESPACE}_{number}" for number in range(2, 1000))
    for namespace in [wanted] if wanted else itertools.chain([DEFAULT_NAMESPACE], numbered):
        if _reserve(f"{domain}{namespace}", stack):
            return namespace
    raise InputError(
        f"a fleet is already running in {wanted or DEFAULT_NAMESPACE} of ROS domain {domain}: "
        "choose another namespace"
    )
