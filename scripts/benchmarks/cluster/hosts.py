"""Two MPI hosts on one machine, made of network namespaces. It needs root, iproute2 and Open MPI."""

import secrets
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

ADDRESSES = "10.77.0.1", "10.77.0.2"
# Stands in for ssh. Each host gets its own name and shared memory, and its own folder at one and the same path.
_AGENT = """#!/usr/bin/env bash
while [[ $1 == -* ]]; do shift; done
host=$1 folder=$(dirname "$0")
shift
exec ip netns exec "{prefix}$host" unshare --uts --mount --ipc bash -ec '
  hostname "$0"; mount -t tmpfs none /dev/shm; mount --bind "$1/$0" "$1/private"
  export XDG_CACHE_HOME=$1/private/cache; eval "$2"' "$host" "$folder" "$*"
"""


class Hosts(NamedTuple):
    """Attributes:
    launcher: Stands in for mpirun, and deals the ranks out in turn.
    private: A folder of which each host has its own, with its compile cache. From outside, they are `folders`.
    """

    launcher: list[str]
    private: Path
    folders: list[Path]
    spaces: list[str]

    def packets(self) -> int:
        """Return how many have crossed the network so far, either way."""
        files = [f"/sys/class/net/eth0/statistics/{way}_packets" for way in ("rx", "tx")]
        return sum(map(int, _ip("netns", "exec", self.spaces[1], "cat", *files).split()))


def _ip(*words: str) -> str:
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True, timeout=60).stdout


def why_not() -> str | None:
    if MPI.get_vendor() < ("Open MPI", (5,)) or MPI.get_vendor()[0] != "Open MPI":
        return "two hosts need Open MPI 5; MPICH hangs in such a network"
    if not (shutil.which("ip") and shutil.which("unshare")):
        return "two hosts need ip and unshare, from iproute2 and util-linux"
    try:
        _ip("netns", "add", name := f"rbl{secrets.token_hex(3)}")
        _ip("netns", "delete", name)
    except subprocess.CalledProcessError:
        return "network namespaces cannot be made here; that takes root"
    return None


@contextmanager
def two_hosts(folder: Path, mpirun: str) -> Iterator[Hosts]:
    """`folder` must have no space in its path."""
    prefix, agent, start = f"rbl{secrets.token_hex(3)}-", folder / "agent", folder / "mpirun"
    spaces = [prefix + address for address in ADDRESSES]
    for name in ("private", *ADDRESSES):
        (folder / name).mkdir(parents=True, exist_ok=True)
    options = ["--prtemca", "plm_ssh_agent", str(agent), "--mca", "pml", "ob1", "--mca", "btl", "tcp,sm,self"]
    options += ["--host", ",".join(f"{address}:4" for address in ADDRESSES), "--map-by", "node", "--bind-to", "none"]
    options += ["--mca", "mpi_yield_when_idle", "1", "-x", "PYTHONPATH", "-x", "OMP_NUM_THREADS"]
    agent.write_text(_AGENT.format(prefix=prefix))
    command = f"$(printf '%q ' exec {shlex.join([mpirun, *options])} \"$@\")"
    start.write_text(f'#!/usr/bin/env bash\nexec {agent} {ADDRESSES[0]} "{command}"\n')
    for path in (agent, start):
        path.chmod(0o700)
    with ExitStack() as cleanup:
        for space in spaces:
            _ip("netns", "add", space)
            cleanup.callback(_ip, "netns", "delete", space)
        _ip("link", "add", "eth0", "netns", spaces[0], "type", "veth", "peer", "name", "eth0", "netns", spaces[1])
        for space, address in zip(spaces, ADDRESSES, strict=True):
            _ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
            for device in ("eth0", "lo"):
                _ip("-n", space, "link", "set", device, "up")
        for _ in range(100):
            if all("state UP" in _ip("-n", space, "link", "show", "eth0") for space in spaces):
                break
            time.sleep(0.1)
        yield Hosts([str(start)], folder / "private", [folder / address for address in ADDRESSES], spaces)
