"""Has Mininet build and stop the graph on standard input, with bare links, and prints the seconds that each took.

Run it in a network namespace of its own.
"""

import importlib
import json
import resource
import sys
import time


def main() -> None:
    graph = json.load(sys.stdin)
    mininet = importlib.import_module("mininet.net").Mininet
    # Its own preparation would raise the host's sysctls.
    mininet.inited = True
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    start = time.monotonic()
    net = mininet(controller=None, build=False)
    try:
        for node in graph["nodes"]:
            net.addHost(node["id"], ip=None)
        for link in graph["links"]:
            net.addLink(link["source"], link["target"])
        built = time.monotonic()
    finally:
        net.stop()
    print(json.dumps({"build": built - start, "stop": time.monotonic() - built}))


if __name__ == "__main__":
    main()
