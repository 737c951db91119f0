import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from hubtasks.hub_genes import hubs_in
from hubtasks import clock
print(hubs_in(np.array([0, 0, 2], np.int32)), clock._pauses.seconds > 0)
"""


def test_kernels_compile_once_with_a_message_and_off_the_clock(tmp_path):
    environment = {**os.environ, "HUBGRID_CACHE": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "[0 2] True\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""
    assert list(tmp_path.rglob("*.nbc"))
