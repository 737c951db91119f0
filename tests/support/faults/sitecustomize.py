"""Makes chosen runs misbehave in the solver processes of a test cluster.

A run is chosen if its network is named `fault PATH`, that file exists, and its seed is 3. The
file says how to misbehave, and each time is noted in PATH.log.
"""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path


def misbehave(how, switch):
    if how == "raise":
        raise ZeroDivisionError("on purpose")
    if how.endswith("once"):
        switch.unlink()
    if how.startswith("crash"):
        os.kill(os.getpid(), signal.SIGKILL)
    if how.startswith("kill worker"):
        os.kill(os.getppid(), signal.SIGKILL)
    if how == "hoard in a child":
        subprocess.run([sys.executable, "-c", "import time; x = b'x' * 9 * 10**8; time.sleep(600)"])
    hoard = b"x" * 900_000_000 if how == "hoard" else b""
    time.sleep(600)
    return hoard


def install():
    import hubtasks.solving

    solve = hubtasks.solving.solve

    def faulty(model, network, *args, **settings):
        switch = Path(network.name.removeprefix("fault "))
        if network.name.startswith("fault ") and settings.get("seed") == 3 and switch.exists():
            with switch.with_suffix(".log").open("a") as log:
                print(os.getpid(), file=log)
            misbehave(switch.read_text(), switch)
        return solve(model, network, *args, **settings)

    hubtasks.solving.solve = faulty


if "flows.worker.child" in sys.orig_argv:
    install()
