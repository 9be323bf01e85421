// Drawing the map, and moving about in it. Links are on a canvas, which copes with tens of thousands; the rest is SVG.

const byId = (id) => document.getElementById(id);
const map = byId("map");
const canvas = map.querySelector("canvas");
const MARGIN = 44;

// Strings among the children become text, never markup.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(map.querySelector("svg").namespaceURI, tag), attributes, children);

// A point of the layout is drawn at point * scale + (x, y).
let camera = { scale: 1, x: 0, y: 0 };
let whole = camera;
let painted = null;
let repaint = 0;
let pendingFrame = 0;
// What is chosen: routes as [class, paths], pins as [node, label], and the nodes of its region.
let scene = { routes: [], pins: [], members: [] };
// Links that are drawn over the others, as { ends, colour, width }.
let highlights = [];

const onScreen = (node) => data.points[node].map((at, axis) => at * camera.scale + [camera.x, camera.y][axis]);
const onRoutes = () => [...new Set(scene.routes.flatMap(([, paths]) => paths.flat()))];
const coordinates = (node) => onScreen(node).map((at) => at.toFixed(2));
const between = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const diamond = (x, y, size) => `M${x} ${y}m0 ${-size}l${size} ${size} ${-size} ${size} ${-size} ${-size}z`;

function makeShape(node) {
  const kind = isLandmark(node) ? "landmark" : states.has(node) || states.size === 0 ? "node" : "node absent";
  const shape = svg(isLandmark(node) ? "path" : "circle", { class: kind, "data-node": node });
  return byId(isLandmark(node) ? "landmarks" : "nodes").appendChild(shape);
}
const shapes = everyNode.map(makeShape);

// On a map of the whole globe, such a link would be drawn the long way round.
const crossesEdge = ([a, b]) => data.isGlobe && Math.abs(data.points[a][0] - data.points[b][0]) > data.corners[1][0] / 2;

function paintLinks() {
  const density = window.devicePixelRatio;
  [canvas.width, canvas.height] = [map.clientWidth * density, map.clientHeight * density];
  const pen = canvas.getContext("2d");
  const points = everyNode.map(onScreen);
  const length = data.links.reduce((sum, [a, b]) => sum + between(points[a], points[b]), 0);
  // The more of the map that links would cover, the fainter each is.
  const cover = length / (map.clientHeight * camera.scale / whole.scale) ** 2;
  pen.scale(density, density);
  const stroke = (ends) => {
    if (crossesEdge(ends)) return;
    pen.beginPath();
    pen.moveTo(...points[ends[0]]);
    pen.lineTo(...points[ends[1]]);
    pen.stroke();
  };
  pen.strokeStyle = `rgba(110, 122, 140, ${Math.max(0.025, Math.min(0.4, 0.11 / cover))})`;
  data.links.forEach(stroke);
  for (const { ends, colour, width } of highlights) {
    [pen.strokeStyle, pen.lineWidth] = [colour, width];
    stroke(ends);
  }
  canvas.style.transform = "";
  painted = camera;
}

// While the camera moves over many links, the last picture of them is stretched instead.
function drawLinks() {
  clearTimeout(repaint);
  if (painted === null || data.links.length < 2000) return paintLinks();
  const zoom = camera.scale / painted.scale;
  const [right, down] = [camera.x - painted.x * zoom, camera.y - painted.y * zoom];
  canvas.style.transform = `translate(${right}px, ${down}px) scale(${zoom})`;
  repaint = setTimeout(paintLinks, 150);
}

// The label goes above the node, or below it if `rival`, another labelled node, is up there.
function pin(node, text, rival = node) {
  const [x, y] = onScreen(node);
  const anchor = x < 90 ? "start" : x > map.clientWidth - 90 ? "end" : "middle";
  const label = svg("text", { x, y: onScreen(rival)[1] < y ? y + 26 : y - 16, "text-anchor": anchor }, text);
  return [svg("circle", { class: "pin", cx: x, cy: y, r: 10 }), label];
}

function drawScene() {
  const outline = (paths) => paths.map((path) => `M${path.map(coordinates).join(" ")}`).join("");
  const routes = scene.routes.map(([kind, paths]) => svg("path", { class: `route ${kind}`, d: outline(paths) }));
  byId("routes").replaceChildren(...routes);
  // Routes lie above the crowd. Their own nodes are drawn again on top, unless they are so close as to hide the line.
  const spaced = new Set();
  for (const path of scene.routes.flatMap(([, paths]) => paths)) {
    path.slice(1).forEach((node, hop) => between(onScreen(node), onScreen(path[hop])) > 14 && spaced.add(node));
    spaced.add(path[0]);
  }
  const raised = onRoutes().filter((node) => spaced.has(node) || isLandmark(node));
  const stops = raised.map((node) => shapes[node].cloneNode());
  for (const stop of stops) stop.removeAttribute("data-node");
  byId("stops").replaceChildren(...stops);
  const pins = scene.pins.flatMap(([node, text], place) => pin(node, text, scene.pins.at(place - 1)[0]));
  byId("pins").replaceChildren(...pins);
  byId("hover").replaceChildren();
}

function draw() {
  const radius = Math.max(1.4, Math.min(4.5, 52 * Math.sqrt(camera.scale / whole.scale / everyNode.length)));
  shapes.forEach((shape, node) => {
    const [cx, cy] = coordinates(node);
    fill(shape, isLandmark(node) ? { d: diamond(cx, cy, 1.4 * radius + 1.5) } : { cx, cy, r: radius }, []);
  });
  drawScene();
  drawLinks();
}

function show(chosen) {
  for (const node of scene.members) shapes[node].classList.remove("member");
  scene = chosen;
  for (const node of scene.members) shapes[node].classList.add("member");
  const size = [map.clientWidth, map.clientHeight];
  const isHidden = ([node]) => onScreen(node).some((at, axis) => at < 0 || at > size[axis]);
  if (scene.pins.some(isHidden)) moveTo(whole);
  drawScene();
}

function moveTo(next) {
  camera = next;
  cancelAnimationFrame(pendingFrame);
  pendingFrame = requestAnimationFrame(draw);
}

const cameraOn = (nodes) => cameraOver(nodes.map((node) => data.points[node]));

function cameraOver(points) {
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  const room = (pixels, span) => Math.max(pixels - 2 * MARGIN, 1) / Math.max(span, 2000);
  const scale = Math.min(room(map.clientWidth, right - left), room(map.clientHeight, bottom - top));
  const centred = (pixels, ends) => (pixels - ends * scale) / 2;
  return { scale, x: centred(map.clientWidth, left + right), y: centred(map.clientHeight, top + bottom) };
}

function zoomBy(factor, [x, y] = [map.clientWidth / 2, map.clientHeight / 2]) {
  const scale = Math.max(whole.scale / 2, Math.min(whole.scale * 1000, camera.scale * factor));
  const zoom = scale / camera.scale;
  moveTo({ scale, x: x - (x - camera.x) * zoom, y: y - (y - camera.y) * zoom });
}

const panBy = (right, down) => moveTo({ ...camera, x: camera.x + right, y: camera.y + down });

function pointerAt(event) {
  const box = map.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

function nodeAt(point) {
  let [found, reach] = [null, 14];
  for (const node of everyNode) {
    const away = between(onScreen(node), point);
    if (away < reach) [found, reach] = [node, away];
  }
  return found;
}

// `onMiss` gets the point of a click that is on no node.
function watchPointer(onPick, onMiss) {
  let drag = null;
  const isOnButton = (event) => event.target.closest("button") !== null;
  map.addEventListener("pointerdown", (event) => {
    if (isOnButton(event) || event.button !== 0) return;
    drag = { at: pointerAt(event), hasMoved: false };
    map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", (event) => {
    const at = pointerAt(event);
    if (drag === null) {
      const node = isOnButton(event) ? null : nodeAt(at);
      map.classList.toggle("pointing", node !== null);
      const isNew = node !== null && !scene.pins.some(([pinned]) => pinned === node);
      byId("hover").replaceChildren(...(isNew ? pin(node, data.names[node]) : []));
    } else if (drag.hasMoved || between(at, drag.at) > 4) {
      panBy(at[0] - drag.at[0], at[1] - drag.at[1]);
      drag = { at, hasMoved: true };
    }
  });
  map.addEventListener("pointerup", (event) => {
    const isClick = drag?.hasMoved === false;
    drag = null;
    if (!isClick) return;
    const node = nodeAt(pointerAt(event));
    if (node === null) onMiss(pointerAt(event));
    else onPick(node);
  });
  map.addEventListener("pointercancel", () => (drag = null));
  map.addEventListener("pointerleave", () => byId("hover").replaceChildren());
  map.addEventListener("dblclick", (event) => isOnButton(event) || zoomBy(2, pointerAt(event)));
  // A plain turn of the wheel scrolls the page. A pinch on a touchpad comes with Ctrl.
  const onWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-0.01 * Math.max(-30, Math.min(30, event.deltaY))), pointerAt(event));
  };
  map.addEventListener("wheel", onWheel, { passive: false });
}

function watchKeysAndButtons() {
  const keys = {
    ArrowLeft: () => panBy(60, 0),
    ArrowRight: () => panBy(-60, 0),
    ArrowUp: () => panBy(0, 60),
    ArrowDown: () => panBy(0, -60),
    "+": () => zoomBy(1.5),
    "=": () => zoomBy(1.5),
    "-": () => zoomBy(1 / 1.5),
    0: () => moveTo(whole),
  };
  map.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  });
  byId("zoom-in").onclick = keys["+"];
  byId("zoom-out").onclick = keys["-"];
  byId("zoom-all").onclick = keys[0];
  byId("zoom-chosen").onclick = () => {
    const nodes = [...scene.pins.map(([node]) => node), ...onRoutes()];
    moveTo(nodes.length > 0 ? cameraOn(nodes) : whole);
  };
}

function openMap(onPick, onMiss = () => {}) {
  const reset = () => {
    [whole, painted] = [cameraOver(data.corners ?? data.points), null];
    camera = whole;
    draw();
  };
  reset();
  // The browser stretches the canvas with the map, and leaves the SVG as it is.
  const size = () => `${map.clientWidth} ${map.clientHeight}`;
  let drawnAt = size();
  new ResizeObserver(() => {
    if (size() !== drawnAt) reset();
    drawnAt = size();
  }).observe(map);
  watchPointer(onPick, onMiss);
  watchKeysAndButtons();
}
