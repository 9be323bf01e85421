"""What security costs."""

import subprocess
import sys
from pathlib import Path

from labs import Disco, Round
from runs import whole_run

ISOLATE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")


def encryption(disco: Disco) -> Round:
    """One TCP flow between two hosts. The contestant `disco` is the secure one."""
    script = str(Path(__file__).with_name("two_hosts.py"))
    for contestant in ("identity", "wireguard-go", "key-file", "keyless"):
        command = [*ISOLATE, sys.executable, "-B", script, disco.program, contestant]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(f"{contestant}: {done.stderr.strip()}")
        yield "disco" if contestant == "identity" else contestant, {"Gbit/s": float(done.stdout)}


def secure_runs(disco: Disco, topo: str) -> Round:
    secure, plain = whole_run(disco, topo, "--secure"), whole_run(disco, topo)
    yield "secure", {"whole run over the plain one's": secure["whole run, s"] / plain["whole run, s"], **secure}
    yield "plain", plain
