"""Starts a cluster of namespaces with real Slurm and OpenSSH, runs a command on its head, and takes it down.

The hosts are node1, node2 and so on. Both root and the user `tester` can use `ssh` and `salloc` there. The cluster has
no route to this machine's network, changes none of its files, and ends with the command.
"""

import argparse
import os
import sys

import cores
import network
import packages
import services

INSIDE = "DISCO_TEST_CLUSTER"
# Every process of the cluster dies with its first one, and that one with `unshare`.
ISOLATE = ("unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child")


def run_and_reap(command: list[str]) -> int:
    """This is the cluster's first process, so it inherits every orphan."""
    child = os.spawnvp(os.P_NOWAIT, command[0], command)
    while True:
        ended, status = os.wait()
        if ended == child:
            return os.waitstatus_to_exitcode(status)


def main() -> int:
    parser = argparse.ArgumentParser(prog="cluster", description=__doc__)
    parser.add_argument(
        "--hosts", type=int, default=4, choices=range(1, 65), metavar="N", help="how many; by default 4"
    )
    parser.add_argument("--delay", type=float, default=0, metavar="MS", help="between any two hosts, one way")
    parser.add_argument(
        "--clock-step", type=int, default=0, metavar="MS", help="each host's clock is this much further"
    )
    parser.add_argument("--awake", action="store_true", help="keep the cores from halting, for exact timing")
    parser.add_argument("command", nargs="*", default=["bash"], help="by default a shell")
    arguments = parser.parse_args()
    if os.geteuid() != 0:
        print("error: the cluster is made of namespaces, which needs root: use sudo", file=sys.stderr)
        return 3
    if INSIDE not in os.environ:
        os.environ[INSIDE] = str(packages.unpack())
        os.execvp(ISOLATE[0], [*ISOLATE, sys.executable, "-B", *sys.argv])

    hosts = [f"node{number}" for number in range(1, arguments.hosts + 1)]
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    services.isolate_files(os.environ.pop(INSIDE), network.addresses(hosts))
    network.build(hosts, arguments.delay / 1000)
    services.start(hosts, arguments.clock_step)
    if arguments.awake:
        cores.keep_awake()
    return run_and_reap(arguments.command)


sys.exit(main())
