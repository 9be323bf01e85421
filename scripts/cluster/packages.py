"""Debian's Slurm, MUNGE and OpenSSH, unpacked into a cache. Installing them would start their services here."""

import fcntl
import os
import platform
import pwd
import subprocess
import sys
import tempfile
from pathlib import Path

PACKAGES = ("slurmctld", "slurmd", "slurm-client", "munge", "openssh-server", "openssh-client")


def unpack() -> Path:
    """Returns a folder with the part of /usr that this machine lacks."""
    system = f"{platform.freedesktop_os_release().get('VERSION_CODENAME', 'unknown')}-{platform.machine()}"
    cache = Path(pwd.getpwuid(os.geteuid()).pw_dir, ".cache/disco/cluster", system)
    cache.mkdir(parents=True, exist_ok=True)
    with open(cache / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "usr").exists():
            with tempfile.TemporaryDirectory(dir=cache) as work:
                download_and_extract(Path(work)).rename(cache / "usr")
    return cache / "usr"


def download_and_extract(work: Path) -> Path:
    print(f"unpacking {', '.join(PACKAGES)} into {work.parent}", file=sys.stderr)
    (work / "partial").mkdir()
    options = ("-o", f"Dir::Cache::archives={work}", "-o", "APT::Sandbox::User=root", "-o", "Debug::NoLocking=1")
    subprocess.run(["apt-get", "update", "-qq"], stdout=sys.stderr)
    download = ["apt-get", "install", "-qq", "--download-only", "--no-install-recommends", *options, *PACKAGES]
    subprocess.run(download, stdout=sys.stderr, check=True)

    root = work / "root"
    # Some packages still put files in /lib, which is /usr/lib.
    for folder in ("bin", "sbin", "lib"):
        (root / "usr" / folder).mkdir(parents=True)
        (root / folder).symlink_to(f"usr/{folder}")
    for package in work.glob("*.deb"):
        files = subprocess.run(["dpkg-deb", "--fsys-tarfile", package], stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", root], input=files, check=True)
    # Installing would make these links, with update-alternatives.
    for daemon in (root / "usr/sbin").glob("*-wlm"):
        daemon.with_name(daemon.name.removesuffix("-wlm")).symlink_to(daemon.name)
    return root / "usr"
