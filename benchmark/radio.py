"""Hosts h0, h1, ... in network namespaces, joined by a switch that drops and delays packets.

Needs root and iproute2. Run it inside `unshare --net --mount`, so that nothing leaves the hosts.
"""

import fcntl
import heapq
import json
import os
import random
import select
import struct
import subprocess
import threading
import time

_TUNSETIFF, _BARE_TAP = 0x400454CA, 0x1002


class Radio:
    """Each packet reaches each host after `delay` seconds, give or take half, or not at all."""

    def __init__(self, hosts: int, loss: float, delay: float) -> None:
        #: Pairs of hosts that cannot hear each other.
        self.cut: set[tuple[int, int]] = set()
        self.offered = self.dropped = 0
        self._loss, self._delay = loss, delay
        subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)
        self._taps = [self._host(index) for index in range(hosts)]
        threading.Thread(target=self._switch, daemon=True).start()

    @staticmethod
    def _host(i: int) -> int:
        tap = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH", b"radio", _BARE_TAP))
        script = f"""
            ip netns add h{i}
            ip link set radio netns h{i}
            ip -n h{i} link set radio address 02:00:00:00:00:{i:02x} up
            ip -n h{i} link set lo up
            ip -n h{i} address add 192.0.2.{i + 1}/24 dev radio
            ip -n h{i} route add 224.0.0.0/4 dev radio
        """
        subprocess.run(["sh", "-ec", script], check=True)
        return tap

    def overflowed(self) -> int:
        """The packets that hosts sent faster than the switch could take them, and so lost too."""
        lost = 0
        for host in range(len(self._taps)):
            command = ["ip", "-n", f"h{host}", "-json", "-stats", "link", "show", "radio"]
            (link,) = json.loads(subprocess.check_output(command))
            lost += link["stats64"]["tx"]["dropped"]
        return lost

    def _switch(self) -> None:
        # A real switch does not wait for a core while its hosts are busy.
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -10)
        rng, flying = random.Random(0), []
        while True:
            wait = max(0.0, flying[0][0] - time.monotonic()) if flying else None
            for tap in select.select(self._taps, [], [], wait)[0]:
                frame, sender = os.read(tap, 65536), self._taps.index(tap)
                # The frame begins with the address that it is for, which is odd for a group.
                for host in range(len(self._taps)) if frame[0] & 1 else [frame[5]]:
                    if host == sender or (sender, host) in self.cut:
                        continue
                    # A real link resends address resolution, which is not ours to test.
                    lost = frame[12:14] == b"\x08\x00" and rng.random() < self._loss
                    self.offered, self.dropped = self.offered + 1, self.dropped + lost
                    due = time.monotonic() + self._delay * rng.uniform(0.5, 1.5)
                    if not lost:
                        heapq.heappush(flying, (due, host, frame))
            while flying and flying[0][0] <= time.monotonic():
                _, host, frame = heapq.heappop(flying)
                os.write(self._taps[host], frame)
