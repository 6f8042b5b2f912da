"""Keeps a simulated or replayed fleet on loopback, and apart from any other on the machine."""

from __future__ import annotations

import fcntl
import hashlib
import os
import tempfile
from contextlib import ExitStack
from ctypes.util import find_library
from importlib import metadata
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.settings.config import Config

DEFAULT_NAMESPACE = "/fleet"
# The domains that fleets take. The start is arbitrary, but clear of the low numbers that people
# choose. Past 100, a domain's ports lie among those that Linux gives out at random.
_DOMAINS = range(41, 101)
# Domain d has the 250 UDP ports from 7400 + 250 d on, and ports end at 65535.
_HIGHEST_DOMAIN = 232
# Fleets in one domain are numbered up to this: an arbitrary bound, far past what a machine runs.
_HIGHEST_FLEET_NUMBER = 999
# What `loopback.xml` says, for Cyclone DDS.
_CYCLONE_CONFIG = (
    "<CycloneDDS><Domain><General><Interfaces><NetworkInterface address='127.0.0.1'/></Interfaces>"
    "<AllowMulticast>false</AllowMulticast></General><Discovery><ParticipantIndex>auto"
    "</ParticipantIndex><MaxAutoParticipantIndex>110</MaxAutoParticipantIndex>"
    "<Peers><Peer address='127.0.0.1'/></Peers></Discovery></Domain></CycloneDDS>"
)
# The middleware that `loopback.xml` confines. The first is ROS 2's default.
_FAST_DDS = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp")
# A major version. Jazzy has rclpy 7 with Fast DDS 2, and Kilted rclpy 9 with Fast DDS 3.
_FIRST_RCLPY_WITH_FAST_DDS_3 = 8
# Variables that would override the profile, each with the value that switches it off.
_OVERRIDING_VARIABLES = {
    "ROS_LOCALHOST_ONLY": "0",
    "ROS_STATIC_PEERS": "",
    "ROS_DISCOVERY_SERVER": "",
    "ROS2_EASY_MODE": "",
    "FASTDDS_ENVIRONMENT_FILE": "",
}


def isolate(config: Config, stack: ExitStack) -> tuple[dict[str, str], str]:
    """The environment of a fleet's processes, and its namespace, held until the stack closes."""
    on_loopback = config.network == "loopback" or (config.network == "auto" and not config.live)
    environment = loopback_environment() if on_loopback else {}
    domain = _users_domain()
    # A live fleet must stay in the domain of its topics, and a secured one in that of its keys.
    is_bound = config.live or os.environ.get("ROS_SECURITY_ENABLE") == "true"
    if on_loopback and not is_bound and not domain:
        domain = free_domain(stack)
        environment["ROS_DOMAIN_ID"] = domain
    namespace = free_namespace(domain or "0", config.namespace, stack)
    return environment, namespace


def _users_domain() -> str:
    """`ROS_DOMAIN_ID`, or an empty text if it is not set."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if domain and not (domain.isdecimal() and int(domain) <= _HIGHEST_DOMAIN):
        raise InputError(
            f"ROS_DOMAIN_ID must be a number from 0 to {_HIGHEST_DOMAIN}, not {domain!r}"
        )
    return domain


def loopback_environment() -> dict[str, str]:
    """Variables under which a process's Fast DDS stays on 127.0.0.1."""
    profile = str(Path(__file__).parents[1] / "loopback.xml")
    environment = {
        "FASTDDS_DEFAULT_PROFILES_FILE": profile,
        # A profile in the working folder would replace ours.
        "SKIP_DEFAULT_XML": "1",
        "CYCLONEDDS_URI": _CYCLONE_CONFIG,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
    }
    # Fast DDS 3 renamed the variable, and warns when it sees the old name.
    old_name = "FASTRTPS_DEFAULT_PROFILES_FILE"
    if old_name in os.environ or not _has_fast_dds_3():
        environment[old_name] = profile
    for name, off in _OVERRIDING_VARIABLES.items():
        if name in os.environ:
            environment[name] = off
    return environment


def _has_fast_dds_3() -> bool:
    try:
        version = metadata.version("rclpy")
    except metadata.PackageNotFoundError:
        return False
    major = int(version.split(".")[0])
    return major >= _FIRST_RCLPY_WITH_FAST_DDS_3


def loopback_warning() -> str:
    """Why `loopback_environment` may not keep the traffic on 127.0.0.1, or an empty text."""
    middleware = _middleware()
    if middleware in _FAST_DDS:
        return ""
    return f"{middleware} is not confined to loopback: set RMW_IMPLEMENTATION={_FAST_DDS[0]}"


def _middleware() -> str:
    """The RMW implementation that ROS 2 will load, as far as the environment shows it."""
    chosen = os.environ.get("RMW_IMPLEMENTATION")
    if chosen:
        return chosen
    return _FAST_DDS[0] if _is_installed(_FAST_DDS[0]) else "this middleware"


def _is_installed(middleware: str) -> bool:
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    return any(os.path.exists(f"{folder}/lib{middleware}.so") for folder in folders)


def check_middleware() -> None:
    """Refuse one that is asked for and lacking. ROS 2 would end the process as it is imported."""
    chosen = os.environ.get("RMW_IMPLEMENTATION")
    if chosen and not (_is_installed(chosen) or find_library(chosen)):
        raise InputError(
            f"RMW_IMPLEMENTATION is {chosen!r}, which this ROS 2 install lacks: install it, "
            f"or unset the variable. The install that pip makes has only {_FAST_DDS[0]}"
        )


def _reserve(key: str, stack: ExitStack) -> bool:
    """Lock a file named after `key` until the stack closes or the process dies, if it is free."""
    digest = hashlib.sha256(key.encode()).hexdigest()
    name = f"pl_consensus-{digest[:16]}.lock"
    # Every user must look in the same folder, whatever their TMPDIR.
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


def _network_id() -> str:
    """What tells Linux's network namespaces apart. Fleets in two of them cannot meet."""
    try:
        return os.readlink("/proc/self/ns/net")
    except OSError:
        return ""


def free_namespace(domain: str, wanted: str, stack: ExitStack) -> str:
    """`wanted`, or by default the first of /fleet, /fleet_2, ... that is free in the domain."""
    if wanted:
        candidates = [wanted]
    else:
        numbers = range(2, _HIGHEST_FLEET_NUMBER + 1)
        candidates = [DEFAULT_NAMESPACE, *(f"{DEFAULT_NAMESPACE}_{number}" for number in numbers)]
    for namespace in candidates:
        if _reserve(f"{_network_id()}{domain}{namespace}", stack):
            return namespace
    raise InputError(
        f"a fleet is already running in {wanted or DEFAULT_NAMESPACE} of ROS domain {domain}: "
        "choose another namespace"
    )
