"""Standalone agents on two hosts, beside other tunnels. In each part, the contestant `disco` encrypts."""

import json
import subprocess
import sys
from pathlib import Path

from labs import Disco, Round

ISOLATE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")


def in_turn(disco: Disco, work: str, contestants: dict[str, str]) -> Round:
    """`contestants` has the heading of each, with its name in `two_hosts.py`."""
    script = str(Path(__file__).with_name("two_hosts.py"))
    for heading, contestant in contestants.items():
        command = [*ISOLATE, sys.executable, "-B", script, disco.program, contestant, work]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(f"{contestant}: {done.stderr.strip()}")
        yield heading, json.loads(done.stdout)


def encryption(disco: Disco) -> Round:
    others = {name: name for name in ("wireguard-go", "key-file", "keyless")}
    return in_turn(disco, "rate", {"disco": "identity", **others})


def sites(disco: Disco) -> Round:
    return in_turn(disco, "sites", {"disco": "identity", "wireguard-go": "wireguard-go"})


def carriers(disco: Disco) -> Round:
    """`disco` has fallen back to TCP."""
    return in_turn(disco, "carriers", {"disco": "identity-tcp", "disco over UDP": "identity", "yggdrasil": "yggdrasil"})
