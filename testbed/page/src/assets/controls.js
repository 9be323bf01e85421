// Choosing a pair or a node, and what the panel says about it.

const [orderMenu, pairMenu, nodeMenu] = ["order", "pair", "node"].map(byId);
const PACKETS = [["first", "First packet"], ["later", "Later packets"]];

const figure = (value, places = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places });
const milliseconds = (ms) => `${figure(ms, ms < 1 ? 3 : 2)} ms`;
const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
// The marks keep a name in a right-to-left script from turning its surroundings round.
const nameOf = (node) => `\u2068${data.names[node]}\u2069`;
const pairName = (pair) => pair.ends.map(nameOf).join(" → ");
const isMissed = (pair) => pair.trips.includes(null);
const whyMissed = (pair) => pair.miss ?? "not delivered";
const breaksBound = (trip, packet) => data.bounds[packet] !== null && trip?.stretch > data.bounds[packet];

function button(text, onclick, attributes = {}) {
  const choose = () => {
    onclick();
    // The button has just been replaced, and would take the keyboard's place with it.
    byId("details").querySelector("h3").focus({ preventScroll: true });
  };
  return Object.assign(html("button", attributes, text), { onclick: choose });
}

const swatch = (shape, width = 14) => svg("svg", { width, height: 14, "aria-hidden": true }, shape);
const dot = (kind) => swatch(svg("circle", { class: kind, cx: 7, cy: 7, r: 4 }));
const tell = (title, ...parts) => byId("details").replaceChildren(html("h3", { tabindex: -1 }, title), ...parts);

function showKey(region) {
  const entries = [
    [true, dot("node"), "Node"],
    [everyNode.some(isLandmark), swatch(svg("path", { class: "landmark", d: diamond(7, 7, 6) })), "Landmark"],
    [states.size > 0 && states.size < everyNode.length, dot("node absent"), "Stopped or not counted"],
    [region, dot("node member"), `In the ${data.region}`],
  ];
  const used = entries.filter(([isUsed]) => isUsed);
  byId("key").replaceChildren(...used.map(([, ...parts]) => html("span", {}, ...parts)));
}

function describeRoute(kind, title, path, facts) {
  const hop = (node) => button(nameOf(node), () => chooseNode(node), { class: isLandmark(node) ? "is-landmark" : "" });
  const hops = path.flatMap((node) => [" › ", hop(node)]).slice(1);
  const line = swatch(svg("path", { class: `route ${kind}`, d: "M6 7h22" }), 34);
  const heading = html("h4", {}, line, title);
  return html("div", { id: `about-${kind}` }, heading, ...facts, html("p", { class: "hops" }, ...hops));
}

const lengthOf = (path, ms) => `${milliseconds(ms)} over ${counted(path.length - 1, "hop")}`;

function describeTrip(pair, packet) {
  const [trip, [kind, title]] = [pair.trips[packet], PACKETS[packet]];
  if (trip === null) {
    return describeRoute(kind, title, [], [html("strong", { class: "bad" }, `No path: this pair was ${whyMissed(pair)}`)]);
  }
  const facts = [html("p", {}, `Stretch ${figure(trip.stretch, 3)}: ${lengthOf(trip.path, trip.path_ms)}`)];
  if (trip.one_way_ms !== null) {
    const measured = figure(trip.one_way_ms / pair.shortest_ms, 3);
    facts.push(html("p", {}, `Measured ${measured}: ${milliseconds(trip.one_way_ms)}`));
  }
  if (breaksBound(trip, packet)) {
    facts.push(html("strong", { class: "bad" }, `Beyond the bound of ${data.bounds[packet]}`));
  }
  return describeRoute(kind, title, trip.path, facts);
}

function choosePair(place) {
  const pair = data.pairs[place];
  const [source, target] = pair.ends;
  const shortest = shortestPath(source, target);
  const [first, later] = pair.trips.map((trip) => (trip === null ? [] : [trip.path]));
  [pairMenu.value, nodeMenu.value] = [place, ""];
  show({
    routes: [["shortest", [shortest]], ["first", first], ["casing", later], ["later", later]],
    pins: [[source, `from ${nameOf(source)}`], [target, `to ${nameOf(target)}`]],
    members: [],
  });
  showKey(false);
  const length = html("p", {}, lengthOf(shortest, pair.shortest_ms));
  const best = describeRoute("shortest", "Shortest path", shortest, [length]);
  tell(pairName(pair), describeTrip(pair, 0), describeTrip(pair, 1), best);
}

function describeRegion(state, region) {
  if (states.size === 0) return "";
  if (state === undefined) return "It has no row in nodes.csv: it was stopped, or not counted.";
  if (data.region === null) return "This protocol has no vicinities.";
  if (region === null) return "It had no estimate of the number of nodes, and so no vicinity.";
  const { members, distance } = region;
  const reach = members.length > 0 ? `, up to ${milliseconds(distance[members.at(-1)] / 1000)} away` : "";
  const rule = data.region === "cluster"
    ? "those no farther from it than from their own landmark"
    : `the nearest, by its estimate of ${figure(state.estimate)} in all`;
  return `Its ${data.region} is ${counted(members.length, "node")}${reach}: ${rule}.`;
}

function describeState(state) {
  const row = (title, count) => html("tr", {}, html("th", {}, title), html("td", {}, figure(count)));
  const kinds = data.kinds.flatMap((kind, place) => (state.kinds[place] > 0 ? [row(kind, state.kinds[place])] : []));
  const rows = html("tbody", {}, ...kinds, row("All entries", state.entries));
  return [html("h4", {}, "State"), html("table", { class: "numbers" }, rows)];
}

function describePairsOf(node) {
  const own = ranked().filter((place) => data.pairs[place].ends.includes(node));
  const items = own.map((place) => html("li", {}, button(pairTitle(place), () => choosePair(place))));
  return own.length > 0 ? [html("h4", {}, "Its pairs, worst first"), html("ul", {}, ...items)] : [];
}

const MOST_LISTED_LOADS = 12;

// The busiest of these directions of links.
function describeLoads(title, loads) {
  const row = ({ ends, mbit, utilization, dropped }) => {
    const facts = [inMbit(mbit)];
    if (utilization !== null) facts.push(`${figure(100 * utilization)}% full`);
    if (dropped > 0) facts.push(`${figure(dropped)} dropped`);
    const [from, to] = ends.map((node) => button(nameOf(node), () => chooseNode(node)));
    return html("li", { class: "hops" }, from, " → ", to, `: ${facts.join(", ")}`);
  };
  const busiest = [...loads].sort((a, b) => b.mbit - a.mbit).slice(0, MOST_LISTED_LOADS);
  return loads.length > 0 ? [html("h4", {}, title), html("ul", {}, ...busiest.map(row))] : [];
}

function chooseLoads() {
  [pairMenu.value, nodeMenu.value] = ["", ""];
  show({ routes: [], pins: [], members: [] });
  showKey(false);
  tell("Traffic", ...describeLoads("The busiest links", data.loads));
}

function chooseNode(node) {
  const state = states.get(node);
  const region = state === undefined ? null : regionOf(node);
  const members = region?.members ?? [];
  [pairMenu.value, nodeMenu.value] = ["", node];
  const branches = members.map((member) => [region.parent[member], member]);
  show({ routes: [["branch", branches]], pins: [[node, nameOf(node)]], members });
  showKey(region !== null);
  const role = `${isLandmark(node) ? "A landmark" : "A node"} with ${counted(edges[node].length, "link")}.`;
  const about = html("p", {}, `${role} ${describeRegion(state, region)}`);
  const loads = describeLoads("Its links, busiest first", (data.loads ?? []).filter(({ ends }) => ends.includes(node)));
  tell(nameOf(node), about, ...loads, ...(state ? describeState(state) : []), ...describePairsOf(node));
}

// Positions in the list of pairs: those that were not delivered, and then by falling stretch.
function ranked() {
  const badness = (pair) => (isMissed(pair) ? Number.MAX_VALUE : pair.trips[orderMenu.value].stretch);
  return [...data.pairs.keys()].sort((a, b) => badness(data.pairs[b]) - badness(data.pairs[a]));
}

function pairTitle(place) {
  const pair = data.pairs[place];
  return `${isMissed(pair) ? whyMissed(pair) : figure(pair.trips[orderMenu.value].stretch, 2)} · ${pairName(pair)}`;
}

function offer(menu, prompt, values, titleOf) {
  const options = values.map((value) => html("option", { value }, titleOf(value)));
  menu.replaceChildren(html("option", { value: "", disabled: "" }, prompt), ...options);
}

function chooseWorst() {
  const places = ranked();
  offer(pairMenu, "choose a pair", places, pairTitle);
  if (places.length > 0) choosePair(places[0]);
  else chooseNode(0);
}

const collator = new Intl.Collator("en", { numeric: true });
const byName = [...everyNode].sort((a, b) => collator.compare(data.names[a], data.names[b]));
// Plain names, so that typing the start of one finds it.
offer(nodeMenu, "choose, or click the map", byName, (node) => data.names[node]);
const isBroken = (packet) => data.pairs.some((pair) => breaksBound(pair.trips[packet], packet));
orderMenu.value = isBroken(1) && !isBroken(0) ? 1 : 0;
orderMenu.onchange = chooseWorst;
pairMenu.onchange = () => choosePair(Number(pairMenu.value));
nodeMenu.onchange = () => chooseNode(Number(nodeMenu.value));
openMap(chooseNode);
chooseWorst();
for (const menu of [orderMenu, pairMenu]) menu.parentElement.hidden = data.pairs.length === 0;

const byLoad = byId("by-load");
byLoad.onchange = () => {
  showLoads(byLoad.checked ? data.loads : null);
  if (byLoad.checked) chooseLoads();
};
byId("load").hidden = data.loads === null;
byLoad.checked = data.loads !== null;
if (byLoad.checked) byLoad.onchange();
