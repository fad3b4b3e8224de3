"""Running Python in a process of its own, since VTK crashes instead of raising."""

import os
import subprocess
import sys


def run(folder, *args, prefix=(), **environment):
    done = subprocess.run(
        [*prefix, sys.executable, *args],
        cwd=folder,
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
