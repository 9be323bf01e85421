"""The cluster's files and daemons."""

import ctypes
import os
import shlex
import socket
import stat
import subprocess
import time
from functools import partial
from pathlib import Path

from network import HEAD

STATE = Path("/run/cluster")
TESTER = 60123
CLONE_NEWTIME = 0x80
PATIENCE_SECONDS = 120


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def cover(path: str, text: str) -> None:
    """Puts this text in a file's place, for the cluster alone."""
    substitute = STATE / Path(path).name
    substitute.write_text(text)
    run("mount", "--bind", substitute, path)


def isolate_files(unpacked: str, addresses: dict[str, str]) -> None:
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
    run("mount", "-t", "overlay", "-o", f"lowerdir={unpacked}:/usr", "overlay", "/usr")
    for folder in (STATE / "root", STATE / "tester", STATE / "net", Path("/run/sshd"), Path("/run/munge")):
        folder.mkdir(parents=True)
    os.chown(STATE / "tester", TESTER, TESTER)
    cover("/etc/hosts", "127.0.0.1 localhost\n" + "".join(f"{ip} {name}\n" for name, ip in addresses.items()))
    users = {"root": 0, "tester": TESTER, "sshd": TESTER + 1, "nobody": 65534}
    cover("/etc/passwd", "".join(f"{name}:*:{id}:{id}::{STATE / name}:/bin/sh\n" for name, id in users.items()))
    cover("/etc/group", "".join(f"{name}:x:{id}:\n" for name, id in users.items()))
    cover("/etc/shadow", "".join(f"{name}:*:::::::\n" for name in users))
    # Machines differ in who may open it.
    run("mknod", "-m", "666", STATE / "net/tun", "c", "10", "200")
    run("mount", "--bind", STATE / "net", "/dev/net")
    socket.sethostname(HEAD)
    os.environ |= {"HOME": str(STATE / "root"), "SLURM_CONF": str(STATE / "slurm.conf")}


def configure_ssh() -> None:
    key = STATE / "key"
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    public = key.with_suffix(".pub")
    (STATE / "sshd_config").write_text(f"HostKey {key}\nAuthorizedKeysFile {public}\nPidFile none\nMaxStartups 100\n")
    for user, id in (("root", 0), ("tester", TESTER)):
        folder = STATE / user / ".ssh"
        folder.mkdir()
        for name, text in (("id_ed25519", key.read_text()), ("known_hosts", f"* {public.read_text()}")):
            (folder / name).write_text(text)
            (folder / name).chmod(stat.S_IRUSR)
            os.chown(folder / name, id, id)


def configure_slurm(hosts: list[str]) -> None:
    for name in [HEAD, *hosts]:
        (STATE / "spool" / name).mkdir(parents=True)
    settings = f"""
        ClusterName=test
        SlurmctldHost={HEAD}
        SlurmUser=root
        ProctrackType=proctrack/linuxproc
        TaskPlugin=task/none
        MpiDefault=none
        SchedulerParameters=bf_interval=1
        MailProg=/bin/true
        StateSaveLocation={STATE}/spool/{HEAD}
        SlurmdSpoolDir={STATE}/spool/%n
        SlurmctldPidFile={STATE}/slurmctld.pid
        SlurmdPidFile={STATE}/%n.pid
        SlurmdParameters=config_overrides
        NodeName={",".join(hosts)} CPUs={os.cpu_count()}
        PartitionName=all Nodes=ALL Default=YES
    """
    (STATE / "slurm.conf").write_text("".join(line.strip() + "\n" for line in settings.splitlines()))
    (STATE / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    run("mungekey", "--create", f"--keyfile={STATE}/munge.key")


def set_clock_ahead(milliseconds: int) -> None:
    """The children of this process get a time namespace, whose monotonic clock is really that far ahead."""
    if milliseconds:
        if ctypes.CDLL(None).unshare(CLONE_NEWTIME) != 0:
            raise OSError("this kernel has no time namespaces")
        seconds, rest = divmod(milliseconds, 1000)
        Path("/proc/self/timens_offsets").write_text(f"monotonic {seconds} {rest * 1_000_000}\n")


def spawn(name: str, command: list[str], clock_ms: int = 0) -> None:
    with open(STATE / f"{name}.log", "w") as log:
        subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            preexec_fn=partial(set_clock_ahead, clock_ms),
        )


def start(hosts: list[str], clock_step_ms: int) -> None:
    configure_ssh()
    configure_slurm(hosts)
    files = (f"--{kind}-file={STATE}/munge.{kind}" for kind in ("key", "log", "pid", "seed"))
    run("munged", "--force", *files)
    spawn(HEAD, ["slurmctld", "-D"])
    for number, host in enumerate(hosts):
        daemons = f"hostname {host}; /usr/sbin/sshd -D -e -f {STATE}/sshd_config & slurmd -D -N {host} & wait"
        enter = ["nsenter", f"--net=/run/netns/{host}", "unshare", "--uts"]
        spawn(host, [*enter, "sh", "-c", daemons], number * clock_step_ms)
    for host in hosts:
        await_output(["ssh", "-o", "BatchMode=yes", host, "hostname"], host)
    await_output(["sinfo", "--noheader", "--format=%D %t"], f"{len(hosts)} idle")


def await_output(command: list[str], expected: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (
        done := subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    ).stdout.strip() != expected:
        if time.monotonic() > deadline:
            logs = "".join(f"{log.name}:\n{log.read_text()}" for log in STATE.glob("*.log"))
            raise SystemExit(f"error: `{shlex.join(command)}` still says: {done.stdout}{done.stderr}\n{logs}")
        time.sleep(0.2)
