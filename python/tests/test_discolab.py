import math
import re
import subprocess
import sys
import time
from pathlib import Path

import networkx
import pytest

import discolab
from discolab.command import binary


def is_up(name):
    return subprocess.run([binary(), "nodes", "--lab", name], capture_output=True).returncode == 0


def is_running(process):
    try:
        return Path("/proc", process, "cmdline").read_bytes() != b""
    except OSError:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_readme_example_runs():
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    done = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True)
    assert done.returncode == 0 and "1 received" in done.stdout, done.stderr


def test_a_lab_by_hand_has_its_shapes_programs_faults_and_events(disco_lab):
    network = discolab.Topology()
    network.add_link("a", "-b $(x)", 5)
    network.add_link("-b $(x)", "=c", 5, rate_mbit=1)
    network.add_link("a", "=c", 40)
    lab = disco_lab(network, secure=True)
    assert [node.name for node in lab] == ["a", "-b $(x)", "=c"]
    address = lab["=c"].address
    # At 1 Mbit/s, a packet of this size takes 10 ms each way.
    times = re.findall(r"time=([0-9.]+)", lab["a"].run("ping", "-c", 3, "-i", 0.2, "-s", 1200, address).stdout)
    assert len(times) == 3 and min(map(float, times)) > 38
    assert lab["-b $(x)"].run("sh", "-c", "exit 2").returncode == 2

    events = lab.events()
    lab.link("a", "-b $(x)").down()
    lab.wait()
    assert [next(events)["type"] for _ in range(2)] == ["link", "converged"]
    assert [hop["node"] for hop in lab.trace("a", "=c")["later"]["hops"]] == ["a", "=c"]
    result = lab.probe(pairs=2)
    assert result.summary["secure"] and all(row["path"][0] == row["source"] for row in result.pairs)
    assert [row["name"] for row in result.nodes] == ["a", "-b $(x)", "=c"]

    lab["-b $(x)"].blackhole()
    lab["-b $(x)"].blackhole(off=True)
    changes = (event for event in events if event["type"] == "node")
    assert [next(changes).get("off") for _ in range(2)] == [None, True]

    with pytest.raises(discolab.InputError, match="nobody"):
        lab["nobody"].run("true")
    program = lab["a"].start("sleep", 1000)
    lab.close()
    assert program.poll() is not None and list(events)[-1]["type"] == "down"


def test_a_lab_ends_on_an_exception_and_with_a_killed_interpreter():
    with pytest.raises(KeyError), discolab.Lab("line2") as lab:
        raise KeyError
    assert not is_up(lab.name)

    script = """
import discolab
lab = discolab.Lab("line2")
lab["n0"].start("sh", "-c", f"sleep 1000 & echo {lab.name} $!; wait")
input()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        name, grandchild = child.stdout.readline().decode().split()
        assert is_up(name) and is_running(grandchild)
        child.kill()
    wait_until(lambda: not is_up(name) and not is_running(grandchild))


def test_a_failed_start_ends_its_own_lab_and_no_other(disco_lab, tmp_path):
    lab = disco_lab("line2")
    with pytest.raises(discolab.DiscoError, match=lab.name):
        discolab.Lab("line2", name=lab.name)
    assert is_up(lab.name)

    # The results cannot be written, since a folder is in a file's place.
    (tmp_path / "pairs.csv").mkdir()
    with pytest.raises(discolab.DiscoError, match="pairs.csv"):
        discolab.Lab("line2", name=f"{lab.name}-2", out=tmp_path, force=True)
    assert not is_up(f"{lab.name}-2")


def test_shapes_of_links_that_a_lab_drops_are_left_out(disco_lab):
    graph = networkx.DiGraph()
    graph.add_edges_from([(1, 2), (2, 1), (3, 3), (4, 5)], rate_mbit=5)
    graph.add_edge(2, 3, loss_percent=float("nan"), capacity=10**9, loss=100, reverse=True)
    graph.add_edge(3, 2, latency_ms=3)
    with pytest.warns(UserWarning):
        lab = disco_lab(graph)
    assert lab[1].run("echo", "hello", capture_output=True).stdout == "hello\n"
    with pytest.raises(discolab.InputError, match="differ"):
        discolab.Lab(networkx.MultiGraph([(1, 2, {"rate_mbit": 5}), (2, 1, {"rate_mbit": 6})]))

    assert sorted(neighbor["latency_ms"] for neighbor in lab[2].show()["neighbors"]) == [3, 10]
    lab.link(2, 1).set(rate_mbit=1, one_way=True)
    result = lab.traffic([(1, 3, 0.1), {"source": 3, "target": 1}], seconds=0.5)
    assert [(row["source"], row["kind"]) for row in result.flows] == [("1", "udp"), ("3", "tcp")]
    rated = [row for row in result.links if row["utilization"]]
    assert [(row["source"], round(row["mbit"] / row["utilization"])) for row in rated] == [("1", 5), ("2", 1)]


def test_a_simulation_takes_a_graphs_shapes_and_directions():
    directed = networkx.DiGraph([("=a", "b", {"rate_mbit": 8}), ("b", "=a", {"rate_mbit": 2})])
    by_hand = discolab.Topology()
    by_hand.add_link("=a", "b", rate_mbit=8, reverse={"rate_mbit": 2})
    for network in (directed, by_hand):
        links = discolab.simulate(network, traffic=[("=a", "b", 0.96), ("b", "=a", 0.96)]).links
        assert [(row["source"], row["utilization"]) for row in links] == [("=a", 0.1344), ("b", 0.5376)]
        rows = discolab.Timeline.of_graphs([(0, network)]).rows[2:]
        assert [(row["source"], row["rate_mbit"], row.get("one_way")) for row in rows] == [
            ("=a", 8, None),
            ("b", 2, True),
        ]
    with pytest.warns(UserWarning, match="shapes=True"):
        assert "shapes" not in discolab.simulate(by_hand).summary
    with pytest.raises(discolab.InputError, match=r"load.csv:2: there is no node"):
        discolab.simulate(by_hand, traffic=[("=a", "nobody", 1)])


def test_a_failed_run_has_no_result_from_an_earlier_one(tmp_path):
    discolab.simulate("line3", out=tmp_path)
    with pytest.raises(discolab.RunError) as failure:
        discolab.simulate("ring8", engine="events", timeout=0.001, out=tmp_path, force=True)
    assert failure.value.result is None


def test_positions_give_latencies_whatever_the_case_of_their_keys():
    graph = networkx.Graph([("New York", "Chicago")])
    graph.nodes["New York"].update(Latitude=40.71, Longitude=-74.01)
    graph.nodes["Chicago"].update(Latitude=41.85, Longitude=-87.65)
    assert discolab.simulate(graph).pairs[0]["shortest_ms"] == pytest.approx(5.7, abs=0.1)


def test_landmarks_may_have_commas_in_their_names():
    with pytest.warns(UserWarning, match="bound"):
        result = discolab.simulate(networkx.grid_2d_graph(3, 3), landmarks={(0, 0), (2, 1)})
    assert {row["name"] for row in result.nodes if row["landmark"]} == {"(0, 0)", "(2, 1)"}


def test_a_simulation_takes_a_graph_and_errors_have_types():
    graph = networkx.grid_2d_graph(4, 4)
    networkx.set_edge_attributes(graph, 2.5, "latency_ms")
    result = discolab.simulate(graph, pairs="all", landmarks="degree")
    assert len(result.pairs) == 2 * 16 * 15 and min(row["shortest_ms"] for row in result.pairs) == 2.5
    assert {row["name"] for row in result.nodes} == set(map(str, graph))
    with pytest.raises(discolab.InputError, match="neither a file nor a preset"):
        discolab.Lab("geo")
    with pytest.raises(discolab.InputError, match="--colour"):
        discolab.simulate("geo8", colour="red")
    with pytest.warns(UserWarning, match="2 components"):
        discolab.simulate(networkx.Graph([(1, 2), (2, 3), (4, 5)]))


def test_timed_graphs_and_a_frame_make_the_same_network_move():
    def graph(*links):
        graph = networkx.Graph()
        graph.add_node("alone")
        graph.add_edges_from(links, latency_ms=5)
        return graph

    class Frame:
        def to_dict(self, _):
            cells = [
                (0, "alone", "alone", None, math.nan),
                (0, "=a", " b", "up", 5),
                (0, " b", "c", "up", 5),
                (1, "=a", "c", "up", 5),
                (1, " b", "c", "down", math.nan),
            ]
            return [dict(zip(("time_s", "source", "target", "state", "latency_ms"), row, strict=True)) for row in cells]

    graphs = [(0, graph(("=a", " b"), (" b", "c"))), (1, graph(("=a", " b"), ("=a", "c")))]
    for network in (graphs, Frame()):
        result = discolab.simulate(network, ping=[("=a", "c")], random_pings=0, duration=2)
        assert (result.summary["timeline"]["changes"], result.summary["topology"]["nodes"]) == (2, 4)
        assert [(row["source"], row["shortest_ms"]) for row in result.pings] == [("=a", 10)] * 5 + [("=a", 5)] * 5
    with pytest.raises(discolab.InputError, match="no column 'latency'"):
        discolab.Timeline().set_link(0, "a", "b", latency=5)


def test_a_lab_plays_a_timeline(disco_lab):
    timeline = discolab.Timeline()
    timeline.set_link(0, "a", "b", latency_ms=5)
    timeline.set_link(0.5, "a", "b", latency_ms=50)
    last = disco_lab(timeline).play(duration=2, ping=[("a", "b")], random_pings=0).pings[-1]
    assert last["path_ms"] == 50 and last["rtt_ms"] >= 100
