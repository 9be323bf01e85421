"""Uses every name of the Python package. It runs in this folder."""

import discolab

network = discolab.Topology()
network.add_node("alice", x=0, y=0)
network.add_link("alice", "hub", latency_ms=5)
network.add_link("hub", "bob", 20, jitter_ms=None, loss_percent=None, rate_mbit=10)

with discolab.Lab(network, seed=2) as lab:
    assert lab.name and [node.name for node in lab] == ["alice", "hub", "bob"]
    alice: discolab.Node = lab["alice"]
    assert alice.address.startswith("fdd1:") and alice.show()["neighbors"][0]["name"] == "hub"
    assert lab.trace("alice", "bob")["later"]["path_ms"] == 25
    assert alice.run("ping", "-c", "1", "bob").returncode == 0
    assert alice.start("true").wait() == 0

    events = lab.events()
    link: discolab.Link = lab.add_link("alice", "bob", latency_ms=3)
    assert next(events)["type"] == "link"
    events.close()
    link.set(loss_percent=0)
    link.down()
    link.up()
    lab.link("alice", "bob").remove()
    carol = lab.add_node("carol", "hub", latency_ms=1)
    carol.move("bob")
    carol.kill()
    carol.restart()
    carol.stop()
    assert lab.wait(timeout=120) >= 0 and lab.status()["running"] == 3
    probed: discolab.Result = lab.probe(pairs=1, seed=3, out="probed-by-python", force=True)
    assert probed.summary["pairs"]["delivered"] == 1 and len(probed.pairs[0]["path"]) > 1

simulated = discolab.simulate("gnm16", engine="events", pairs=20)
assert len(simulated.pairs) == 40 and simulated.nodes[0]["name"] == "n0"
assert callable(simulated.pairs_frame) and callable(simulated.nodes_frame)
assert discolab.Result.read("results/static").summary["pairs"]["delivered"] == 20

try:
    discolab.simulate("no such network")
except discolab.InputError as error:
    assert isinstance(error, discolab.DiscoError)
else:
    raise AssertionError("a wrong network was taken")
assert issubclass(discolab.HostError, discolab.DiscoError) and discolab.RunError.result is None
print("passed")
