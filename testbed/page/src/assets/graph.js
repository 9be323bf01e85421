// The run's data, and searches in its graph. Costs are whole microseconds, so ties fall as they do in the routers.

const data = JSON.parse(document.getElementById("data").textContent);
const everyNode = data.names.map((_, node) => node);
const states = new Map(data.states.map((state) => [state.node, state]));
const isLandmark = (node) => states.get(node)?.landmark ?? false;

const edges = everyNode.map(() => []);
for (const [a, b, cost] of data.links) {
  edges[a].push([b, cost]);
  edges[b].push([a, cost]);
}
const tieBreak = [];
data.by_tie_break.forEach((node, place) => (tieBreak[node] = place));

// Dijkstra's algorithm: the nodes reached, nearest first, with each one's distance and next hop towards a source.
// A map has few enough nodes for a scan of the frontier to be quick.
function search(sources) {
  const distance = new Float64Array(everyNode.length).fill(Infinity);
  const [order, parent, frontier] = [[], [], [...sources]];
  for (const source of sources) distance[source] = 0;
  const isNearer = (a, b) => (distance[a] - distance[b] || tieBreak[a] - tieBreak[b]) < 0;
  while (frontier.length > 0) {
    let best = 0;
    for (let place = 1; place < frontier.length; place++) {
      if (isNearer(frontier[place], frontier[best])) best = place;
    }
    const [node] = frontier.splice(best, 1);
    order.push(node);
    for (const [peer, cost] of edges[node]) {
      const through = distance[node] + cost;
      if (distance[peer] === Infinity) frontier.push(peer);
      if (through < distance[peer] || (through === distance[peer] && tieBreak[node] < tieBreak[parent[peer]])) {
        distance[peer] = through;
        parent[peer] = node;
      }
    }
  }
  return { order, distance, parent };
}

function shortestPath(source, target) {
  const { parent } = search([source]);
  const path = [];
  for (let node = target; node !== undefined; node = parent[node]) path.push(node);
  return path.reverse();
}

// A node's vicinity, or for S4 its cluster, nearest first. It is null if there is nothing to work one out from.
function regionOf(node) {
  const { order, distance, parent } = search([node]);
  const others = order.slice(1);
  if (data.region === "cluster") {
    const toLandmark = search(everyNode.filter(isLandmark)).distance;
    return { members: others.filter((other) => distance[other] <= toLandmark[other]), distance, parent };
  }
  const estimate = states.get(node)?.estimate;
  if (data.region !== "vicinity" || !estimate) return null;
  const size = Math.ceil(data.vicinity_factor * Math.sqrt(estimate * Math.log2(estimate)));
  return { members: others.slice(0, size), distance, parent };
}
