"""Runs a command, and writes its time and peak memory as JSON, without those of its children.

Usage: own_usage.py FILE COMMAND...
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path


def main() -> int:
    start = time.monotonic()
    usage = {}
    with subprocess.Popen(sys.argv[2:]) as command:
        process = Path(f"/proc/{command.pid}")
        while command.poll() is None:
            fields = (process / "stat").read_text().rpartition(") ")[2].split()
            usage["cpu_seconds"] = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
            # A process that is ending has no such line.
            if peak := (process / "status").read_text().partition("VmHWM:")[2].split():
                usage["peak_mib"] = int(peak[0]) / 1024
            time.sleep(0.05)
    Path(sys.argv[1]).write_text(json.dumps({"seconds": time.monotonic() - start, **usage}))
    return command.returncode


sys.exit(main())
