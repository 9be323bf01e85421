"""Finding and running the `disco` binary."""

import json
import os
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from .errors import HostError, InputError, RunError, of_status
from .results import Result

StrPath = str | os.PathLike[str]
Option = StrPath | float | bool | Collection[object] | None


def binary() -> str:
    """The one that DISCO names, or else the one that was installed with this package, or else the one on the path."""
    beside = shutil.which("disco", path=sysconfig.get_path("scripts"))
    found = os.environ.get("DISCO") or beside or shutil.which("disco")
    if found is None:
        raise HostError("the program disco is missing: install this package with pip, or set DISCO to its path")
    return found


def flags(options: Mapping[str, Option]) -> list[str]:
    """`latency_scale=2` is `--latency-scale=2`. A list is joined with commas, and None or False is left out."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif name == "ping" and value is not None:
            words += ping_flags(value)
        elif isinstance(value, Collection) and not isinstance(value, str):
            words.append(f"{flag}={','.join(map(str, value))}")
        elif value is not None and value is not False:
            words.append(f"{flag}={value}")
    return words


def is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def ping_flags(pairs: Any) -> list[str]:  # noqa: ANN401
    """Takes a list of pairs of nodes."""
    if not isinstance(pairs, Collection) or not all(map(is_pair, pairs)):
        raise InputError('ping takes a list of pairs, as in ping=[("a", "b")]')
    return [word for a, b in pairs for word in ("--ping", str(a), str(b))]


def check(status: int, said: str) -> None:
    """Passes the command's warnings on, and raises its error."""
    before, _, error = f"\n{said}".partition("\nerror: ")
    for line in before.splitlines():
        if line.startswith("warning: "):
            warnings.warn(line.removeprefix("warning: "), stacklevel=4)
    if status != 0:
        raise of_status(status, (error or before).strip() or f"disco ended with status {status}")


def call(*words: str) -> Any:  # noqa: ANN401
    """Returns what the command prints with --json."""
    done = subprocess.run([binary(), "--json", *words], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    check(done.returncode, done.stderr)
    return json.loads(done.stdout)


def measure(command: str, words: Sequence[str], out: StrPath | None) -> Result:
    """Runs a command that writes result files. They are kept only if there is an `out`."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(out or Path(scratch, "results"))
        earlier = summary_stamp(folder)
        try:
            call(command, f"--out={folder}", *words)
        except RunError as error:
            if summary_stamp(folder) not in (None, earlier):
                error.result = Result.read(folder)
            raise
        return Result.read(folder)


def summary_stamp(folder: Path) -> tuple[int, int] | None:
    """Tells one run's summary from that of an earlier run in the same folder."""
    try:
        facts = (folder / "summary.json").stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_mtime_ns
