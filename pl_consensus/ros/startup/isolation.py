"""Keeps a simulated or replayed fleet on loopback, and apart from any other on the machine."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import itertools
import os
import tempfile
from contextlib import ExitStack
from importlib import metadata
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
_FAST_DDS = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp")
_FIRST_RCLPY_WITH_FAST_DDS_3 = 8
_WAYS_OUT = {
    "ROS_LOCALHOST_ONLY": "0",
    "ROS_STATIC_PEERS": "",
    "ROS_DISCOVERY_SERVER": "",
    "ROS2_EASY_MODE": "",
    "FASTDDS_ENVIRONMENT_FILE": "",
}


def loopback_environment() -> dict[str, str]:
    """Variables under which a process's Fast DDS stays on 127.0.0.1."""
    profile, old_name = (
        str(Path(__file__).parents[1] / "loopback.xml"),
        "FASTRTPS_DEFAULT_PROFILES_FILE",
    )
    # Fast DDS 3 renamed the variable, and warns when it sees the old name.
    newer = False
    with contextlib.suppress(metadata.PackageNotFoundError):
        newer = int(metadata.version("rclpy").split(".")[0]) >= _FIRST_RCLPY_WITH_FAST_DDS_3
    return {
        "FASTDDS_DEFAULT_PROFILES_FILE": profile,
        **({} if newer and old_name not in os.environ else {old_name: profile}),
        # A profile in the working folder would replace ours.
        "SKIP_DEFAULT_XML": "1",
        "CYCLONEDDS_URI": _CYCLONE,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        **{name: value for name, value in _WAYS_OUT.items() if name in os.environ},
    }


def doubt_of_loopback() -> str:
    """Why `loopback_environment` may not keep the traffic on 127.0.0.1, if it may not."""
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    installed = any(os.path.exists(f"{folder}/lib{_FAST_DDS[0]}.so") for folder in folders)
    name = os.environ.get("RMW_IMPLEMENTATION") or (
        _FAST_DDS[0] if installed else "this middleware"
    )
    advice = f"is not confined to loopback: set RMW_IMPLEMENTATION={_FAST_DDS[0]}"
    return "" if name in _FAST_DDS else f"{name} {advice}"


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
