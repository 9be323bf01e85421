// Choosing nodes and links, sending packets between them, and changing the lab.

const [fromMenu, toMenu] = ["from", "to"].map(byId);
const nodeNamed = new Map(data.names.map((name, node) => [name, node]));
const WAYS = [["first", "First packet"], ["later", "Later packets"], ["shortest", "Shortest path"]];
const SHAPE = [
  ["latency_ms", "Latency, ms", (shape) => shape.latency / 1000],
  ["jitter_ms", "Jitter, ms", (shape) => shape.jitter / 1000],
  ["loss_percent", "Loss, %", (shape) => Number((100 * shape.loss).toFixed(6))],
  ["rate_mbit", "Rate, Mbit/s", (shape) => (shape.rate ?? 0) / 1e6],
];

// The latest answer to `Trace`, and the node or the link's ends that the panel is about.
let trace = null;
let chosen = [];
// Counts the traces, so that a slow one cannot replace a later one.
let traces = 0;
// The number of the trace that was last sent, until it is answered.
let awaited = null;

const button = (text, onclick, attributes = {}) =>
  Object.assign(html("button", { type: "button", ...attributes }, text), { onclick });
const swatch = (shape, width = 14) => svg("svg", { width, height: 14, "aria-hidden": true }, shape);
const pathOf = (way) => way.hops.map((hop) => nodeNamed.get(hop.node));
const pair = () => [fromMenu.value, toMenu.value].filter((value) => value !== "").map(Number);

function say(text, tone = "") {
  Object.assign(byId("message"), { textContent: text, className: tone });
}

function updateScene() {
  const [first, later, shortest] = WAYS.map(([kind]) => (trace === null ? [] : [pathOf(trace[kind])]));
  const cut = picture.links.filter(({ is_up }) => !is_up).map(({ ends }) => ends);
  const picked = chosen.length === 2 ? [chosen] : [];
  scene = {
    routes: Object.entries({ shortest, first, casing: later, later, picked, cut }),
    pins: pair().map((node, end) => [node, `${end === 0 ? "from" : "to"} ${nameOf(node)}`]),
    members: [],
  };
  drawScene();
}

function describeWay([kind, title]) {
  const [way, path] = [trace[kind], pathOf(trace[kind])];
  const measured = way.one_way_ms === null ? "" : `, measured ${figure(way.one_way_ms, 2)} ms`;
  const hops = path.flatMap((node, hop) => {
    const role = way.hops[hop].role === null ? [] : [` (${way.hops[hop].role})`];
    const ends = [path[hop - 1], node];
    const label = { class: "link", "aria-label": `the link from ${ends.map(nameOf).join(" to ")}` };
    return [...(hop === 0 ? [] : [button("\u00a0›\u00a0", () => choose(ends), label)]), button(nameOf(node), () => choose([node])), ...role];
  });
  return html(
    "div",
    { id: `about-${kind}` },
    html("h4", {}, swatch(svg("path", { class: `route ${kind}`, d: "M6 7h22" }), 34), title),
    html("p", {}, `Stretch ${figure(way.stretch, 3)}: ${figure(way.path_ms, 2)} ms${measured}`),
    html("p", { class: "hops" }, ...hops),
  );
}

async function send() {
  if (pair().length < 2) return say("Choose two nodes first.");
  const mine = ++traces;
  awaited = mine;
  say("Sending. A first packet waits until the two have forgotten each other, which can take 20 s.");
  const answer = await call({ Trace: pair().map((node) => data.names[node]) }).catch((error) => error);
  if (mine !== traces) return;
  awaited = null;
  trace = answer instanceof Error ? null : answer;
  say(...(trace === null ? [answer.message, "bad"] : [""]));
  byId("traced").replaceChildren(...(trace === null ? [] : WAYS.map(describeWay)));
  updateScene();
}

// The traced pair is sent again, to show its new way.
async function change(changes) {
  try {
    say("Changing the lab…");
    await call({ Change: changes });
    await refresh();
    say("");
    choose(chosen);
    if (pair().length === 2 && pair().every(isRunning)) await settled().then(send);
  } catch (error) {
    say(error.message, "bad");
  }
}

// Waits until every node is settled, or for half a minute.
async function settled() {
  say("Waiting for the network to heal…");
  const isDone = () => picture.nodes.every(({ pulse }) => pulse?.settled ?? true);
  for (let waited = 0; waited < 2 || (waited < 60 && !isDone()); waited++) {
    await new Promise((resolve) => setTimeout(resolve, PICTURE_PERIOD_MS));
  }
}

const nodeChange = (action) => (node) => ({ Node: [action, data.names[node], [], {}] });

function describeNode(node) {
  const action = (text, name) => button(text, () => change([nodeChange(name)(node)]), { id: name.toLowerCase() });
  const actions = isRunning(node) ? [action("Kill", "Kill"), action("Switch off", "Stop")] : [action("Start", "Start")];
  const neighbors = picture.links.filter(({ ends }) => ends.includes(node)).map(({ ends }) => {
    const other = ends.find((end) => end !== node);
    return button(nameOf(other), () => choose([node, other]));
  });
  const links = html("p", { class: "hops" }, "Its links lead to ", ...neighbors.flatMap((one) => [", ", one]).slice(1));
  return [nameOf(node), html("p", { id: "pulse" }), html("p", { class: "actions" }, ...actions), links];
}

function describeLink(ends) {
  const link = linkBetween(...ends);
  if (link === undefined) return ["That link has been removed"];
  const linkChange = (action, shape) => change([{ Link: [action, ends.map((node) => data.names[node]), shape] }]);
  const field = ([name, title, of]) =>
    html("label", {}, title, html("input", { name, type: "number", min: 0, step: "any", required: "", value: of(link.shape) }));
  const toggle = button(link.is_up ? "Cut" : "Restore", () => linkChange(link.is_up ? "Down" : "Up", {}), { id: "toggle" });
  const form = html("form", {}, html("p", { class: "actions" }, toggle), ...SHAPE.map(field));
  form.append(html("p", { class: "actions" }, html("button", {}, "Reshape")));
  form.onsubmit = (event) => {
    event.preventDefault();
    // What the user has left alone may differ between the two directions, and stays so.
    const edited = SHAPE.filter(([name, , of]) => Number(form.elements[name].value) !== of(link.shape));
    linkChange("Set", Object.fromEntries(edited.map(([name]) => [name, Number(form.elements[name].value)])));
  };
  const unequal = `Its directions differ. These are the figures from ${nameOf(link.ends[0])}, and a change sets both.`;
  return [`The link ${ends.map(nameOf).join(" – ")}`, form, ...(link.reverse ? [html("p", {}, unequal)] : [])];
}

function updatePulse() {
  if (chosen.length !== 1) return;
  const { status, pulse } = picture.nodes[chosen[0]];
  const role = pulse?.landmark ? "A landmark" : "A node";
  const facts = [pulse === null ? status : `${role} that is ${pulse.settled ? "settled" : "busy"}`];
  if (pulse?.vicinity_size > 0) {
    facts.push(`${figure(pulse.vicinity)} of ${figure(fullVicinity(pulse))} nodes in its vicinity`);
  }
  byId("pulse").textContent = facts.join(", with ");
}

// Takes one node, a link's two ends, or nothing.
function choose(nodes) {
  chosen = nodes;
  if (nodes.length === 0) return;
  const hadFocus = byId("details").contains(document.activeElement);
  const [title, ...parts] = nodes.length === 1 ? describeNode(nodes[0]) : describeLink(nodes);
  byId("chosen").replaceChildren(html("h3", { tabindex: -1 }, title), ...parts);
  // The button that was pressed may have gone, and would take the keyboard's place with it.
  if (hadFocus) byId("chosen").firstChild.focus();
  updatePulse();
  updateScene();
}

function chooseEnd(menu, node) {
  menu.value = node;
  [trace, traces] = [null, traces + 1];
  byId("traced").replaceChildren();
  say("");
  choose([node]);
}

// The first click starts a pair, and the second completes it.
function clickNode(node) {
  const completes = pair().length === 1 && pair()[0] !== node && fromMenu.value !== "";
  if (!completes) toMenu.value = "";
  chooseEnd(completes ? toMenu : fromMenu, node);
  if (completes) send();
}

function restartAll() {
  change([...everyNode.filter(isRunning).map(nodeChange("Kill")), ...everyNode.map(nodeChange("Start"))]);
}

function showKey() {
  const dot = (kind) => swatch(svg("circle", { class: `node ${kind}`, cx: 7, cy: 7, r: 4 }));
  const entries = [
    [dot("settled"), "Settled"],
    [dot("busy"), "Busy"],
    [dot("filling"), "Vicinity not full"],
    [dot("unknown"), "State not known"],
    [dot("absent"), "Not running"],
    [swatch(svg("path", { class: "landmark", d: diamond(7, 7, 6) })), "Landmark"],
  ];
  byId("key").replaceChildren(...entries.map((parts) => html("span", {}, ...parts)));
}

const collator = new Intl.Collator("en", { numeric: true });
const byName = [...everyNode].sort((a, b) => collator.compare(data.names[a], data.names[b]));
for (const menu of [fromMenu, toMenu]) {
  const options = byName.map((node) => html("option", { value: node }, data.names[node]));
  menu.append(html("option", { value: "", disabled: "", selected: "" }, "choose, or click the map"), ...options);
  menu.onchange = () => chooseEnd(menu, Number(menu.value));
}
await refresh();
// Packets that are sent meanwhile would keep the two nodes from forgetting each other.
byId("send").onclick = () => awaited === traces || send();
byId("restart").onclick = restartAll;
byId("by-load").onchange = () => showLoads(null);
showKey();
openMap(clickNode, (point) => choose(linkAt(point) ?? chosen));
followLab(() => {
  updateStrip();
  updatePulse();
  updateScene();
});
