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


def test_a_forked_process_compiles_what_its_parent_has_not(tmp_path):
    script = f"""{SCRIPT}
import multiprocessing

def in_another_type():
    return hubs_in(np.array([1, 1], np.int64))

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(in_another_type))
"""
    environment = {**os.environ, "HUBGRID_CACHE": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.endswith("[1]\n")
