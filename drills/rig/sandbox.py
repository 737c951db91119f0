"""The drills run in network, process and mount namespaces of their own.

So nothing that they start can be reached from outside, reach the outside, or outlive them.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MARK = "HUBGRID_DRILLS_SANDBOX"
LIMIT_SECONDS = 3600
BRIDGE, ADDRESS = "drills", "10.77.0.1"
PACKAGES = ("chromium", "iproute2", "munge", "openssl", "postgresql", "slurm-wlm")


def is_inside():
    return MARK in os.environ


def run_inside(arguments):
    if sys.platform != "linux" or os.geteuid() != 0:
        raise pytest.UsageError("The drills need root on Debian, to make namespaces.")
    _install_missing()
    namespaces = ["--net", "--pid", "--mount-proc", "--uts", "--ipc", "--kill-child"]
    # The shell is process 1: it reaps orphans, and its end is the end of them all.
    first = ["sh", "-c", 'trap "exit 130" INT TERM; "$@"; exit $?', "sh"]
    pytest_again = [sys.executable, "-m", "pytest", *map(str, arguments)]
    limited = ["timeout", "--foreground", "--kill-after=30", str(LIMIT_SECONDS), *pytest_again]
    return subprocess.call(["unshare", *namespaces, *first, *limited], env=_clean_environment())


def furnish(home):
    """Give the sandbox its loopback, a bridge for further namespaces, and a home."""
    assert is_inside()
    Path("/run/netns").mkdir(exist_ok=True)
    shell("mount -t tmpfs none /run/netns")
    shell("hostname localhost")
    shell("ip link set lo up")
    shell(f"ip link add {BRIDGE} type bridge")
    shell(f"ip address add {ADDRESS}/24 dev {BRIDGE}")
    shell(f"ip link set {BRIDGE} up")
    os.environ.update(HUBGRID_HOME=str(home), PREFECT_HOME=str(home / "client"))


def new_machine(name, number):
    """A network namespace on the bridge. Its end of the cable is eth0, and ours is `name`."""
    shell(f"ip netns add {name}")
    shell(f"ip link add {name} type veth peer name eth0 netns {name}")
    shell(f"ip link set {name} master {BRIDGE} up")
    shell(f"ip -n {name} address add 10.77.0.{number}/24 dev eth0")
    shell(f"ip -n {name} link set eth0 up")
    shell(f"ip -n {name} link set lo up")
    return ["ip", "netns", "exec", name]


def shell(line):
    subprocess.run(line.split(), check=True)


def _clean_environment():
    foreign = ("PREFECT_", "DASK_", "AWS_", "SLURM_", "SBATCH_", "PG", "KUBE")
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(foreign) and not name.lower().endswith("_proxy")
    }
    return kept | {
        MARK: "1",
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin",
        "OMP_NUM_THREADS": "1",
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    }


def _install_missing():
    def is_installed(package):
        query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}", package]
        return subprocess.run(query, capture_output=True, text=True).stdout == "installed"

    if missing := [package for package in PACKAGES if not is_installed(package)]:
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        subprocess.run(["apt-get", "update"], check=True)
        install = ["apt-get", "install", "--yes", "--no-install-recommends", *missing]
        subprocess.run(install, check=True, env=quiet)
