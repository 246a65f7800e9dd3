"""An earlier release as a peer. It is taken from the git history, and runs in its own process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

_PROGRAM = """
import warnings, numpy as np, ics
from benchmarks.harness import timed
warnings.simplefilter("ignore")
X = np.load("table.npy")
{setup}
print(timed(lambda X: {call})(X))
"""


def released(
    call: str, commit: str = "1dbe191", setup: str = ""
) -> dict[str, Callable[[np.ndarray], float]]:
    """Return the peer that times this expression of `ics` and `X`, after the `setup`."""

    def seconds(X: np.ndarray) -> float:
        root = Path(__file__).resolve().parents[1]
        with tempfile.TemporaryDirectory() as folder:
            archive = f"{folder}/release.tar"
            if subprocess.run(
                ["git", "archive", "-o", archive, commit, "ics"], cwd=root
            ).returncode:
                raise FileNotFoundError(commit)
            subprocess.run(["tar", "xf", archive], cwd=folder, check=True)
            np.save(f"{folder}/table.npy", X)
            # Python looks in the working folder first, and so finds that release's `ics`.
            program = [sys.executable, "-c", _PROGRAM.format(call=call, setup=setup)]
            environment = os.environ | {"PYTHONPATH": str(root)}
            return float(subprocess.check_output(program, cwd=folder, env=environment))

    return {f"release {commit}": seconds}
