// Fills the Bokeh plot's sources with the chosen cell. Users' names only ever become text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const PIXELS_A_POINT = 1.5;
const HUBS_NAMED = 40;
const LINKS_LISTED = 8;
// The point of a name that touches its node, for each side from the east, anticlockwise.
const ANCHORS = [
  "center_left", "bottom_left", "bottom_center", "bottom_right",
  "center_right", "top_right", "top_center", "top_left",
];
const GLYPHS = { square: "■", star: "★", ring: "◯" };

await Bokeh.embed.embed_item(data.plot, "map");
const named = (name) => Bokeh.documents[0].get_model_by_name(name);
const chosen = new Map(); // by axis, the label last picked: it outlives a change of model
let model = data.models[0];
let networkShown = null;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function picker(name, title, labels, onChange) {
  const select = element("select", ...labels.map((label) => new Option(label)));
  Object.assign(select, { name, disabled: labels.length === 1 });
  select.addEventListener("change", () => onChange(select.selectedIndex));
  return element("label", title, select);
}

function labelsAt(cell) {
  const pairs = model.axes.toReversed().map(([axis, , labels]) => {
    const label = labels[cell % labels.length];
    cell = Math.floor(cell / labels.length);
    return [axis, label];
  });
  return new Map(pairs);
}

function chosenCell() {
  const step = (at, [axis, , labels]) => at * labels.length + labels.indexOf(chosen.get(axis));
  return model.cells[model.axes.reduce(step, 0)];
}

// A study of several grids lacks some combinations: go to the one that changes fewest choices.
function moveToNearestCell(keptAxis) {
  let [nearest, fewest] = [[], Infinity];
  model.cells.forEach((cell, index) => {
    const labels = cell ? labelsAt(index) : null;
    if (!labels || labels.get(keptAxis) !== chosen.get(keptAxis)) return;
    const changes = [...labels].filter(([axis, label]) => chosen.get(axis) !== label).length;
    if (changes < fewest) [nearest, fewest] = [labels, changes];
  });
  for (const [axis, label] of nearest) chosen.set(axis, label);
}

function showChoices() {
  const start = labelsAt(model.start);
  const pickers = model.axes.map(([axis, title, labels]) => {
    if (!labels.includes(chosen.get(axis))) chosen.set(axis, start.get(axis));
    return picker(axis, title, labels, (index) => {
      chosen.set(axis, labels[index]);
      showCell(axis);
    });
  });
  document.getElementById("choices").replaceChildren(modelPicker, ...pickers);
  showCell();
}

function showCell(changedAxis) {
  if (!chosenCell()) moveToNearestCell(changedAxis);
  const selects = document.querySelectorAll("select");
  model.axes.forEach(([axis, , labels], rank) => {
    selects[rank + 1].selectedIndex = labels.indexOf(chosen.get(axis));
  });
  const [place, design, facts] = chosenCell() ?? [null, null, [["status", "not asked for"]]];
  const network = data.networks[place];
  const layers = (data.designs[design] ?? []).map(([style, nodes]) => ({ ...data.styles[style], nodes }));
  const hubs = [...new Set(layers.filter((layer) => layer.shape).flatMap((layer) => layer.nodes))];
  hubs.sort((a, b) => a - b);
  const listed = network ? ["hubs", hubs.map((hub) => network.names[hub]).join(", ")] : ["design", "none"];
  const rows = [...facts, listed].flatMap(([name, text]) => [element("dt", name), element("dd", text)]);
  document.getElementById("facts").replaceChildren(...rows);
  document.getElementById("map").style.visibility = network ? "" : "hidden";
  showLegend(layers);
  if (network) {
    drawDesign(network, layers, hubs);
    if (network !== networkShown) drawCountries((networkShown = network));
  }
}

function showLegend(layers) {
  const kinds = new Map(layers.map((layer) => [layer.name, layer]));
  const entries = [...kinds.values()].map(({ name, shape, colour, width, dashes }) => {
    const sample = element("span", GLYPHS[shape] ?? "");
    const line = !dashes?.length ? "solid" : dashes[0] === 1 ? "dotted" : "dashed";
    if (!shape) sample.style.borderTop = `${Math.ceil(width)}px ${line} ${colour ?? data.grey}`;
    return element("li", sample, name);
  });
  document.getElementById("legend").replaceChildren(...entries);
}

function fill(name, rows) {
  const source = named(name);
  const columns = Object.keys(source.data).map((key) => [key, rows.map((row) => row[key])]);
  source.data = Object.fromEntries(columns);
}

function drawCountries({ countries, scaled }) {
  fill("countries", countries.map(([xs, ys]) => ({ xs, ys })));
  named("map").background_fill_color = countries.length ? data.sea : "white";
  named("scale").visible = scaled;
  named("map").reset.emit();
}

// A name goes on the side of its node that is furthest from every link.
function nameBeside(node) {
  const sides = ANCHORS.map((anchor, eighth) => {
    const angle = (eighth * Math.PI) / 4;
    const crowding = Math.max(-1, ...node.headings.map((heading) => Math.cos(heading - angle)));
    const apart = node.size / 2 + 3;
    return { anchor, crowding, dx: apart * Math.cos(angle), dy: -apart * Math.sin(angle) };
  });
  return { ...node, ...sides.reduce((best, side) => (side.crowding < best.crowding ? side : best)) };
}

function drawDesign(network, layers, hubs) {
  const nodes = network.points.map(([x, y], node) => ({
    x, y,
    name: network.names[node],
    sent: network.sent[node],
    received: network.received[node],
    size: PIXELS_A_POINT * Math.sqrt(network.areas[node]) + 2,
    marker: "circle", colour: data.grey, outline: "white", roles: [], linked: new Set(), served: [], headings: [],
  }));
  hubs.forEach((hub, rank) => (nodes[hub].colour = data.colours[rank % data.colours.length]));
  const [links, arrows, rings] = [[], [], []];
  for (const layer of layers.filter(({ shape }) => shape)) {
    const size = PIXELS_A_POINT * Math.sqrt(layer.area);
    for (const node of layer.nodes.map((index) => nodes[index])) {
      node.roles.push(layer.name);
      if (layer.shape === "ring") rings.push({ ...node, size });
      else Object.assign(node, { marker: layer.shape, size, outline: "black" });
    }
  }
  for (const layer of layers.filter(({ shape }) => !shape)) {
    for (let at = 0; at < layer.nodes.length; at += 2) {
      const [from, to] = [nodes[layer.nodes[at]], nodes[layer.nodes[at + 1]]];
      const [dx, dy, colour] = [to.x - from.x, to.y - from.y, layer.colour ?? to.colour];
      const aside = (bend) => [from.x + dx / 2 + bend * dy, from.y + dy / 2 - bend * dx];
      const [[cx, cy], [x, y]] = [aside(2 * layer.bend), aside(layer.bend)];
      links.push({
        x0: from.x, y0: from.y, x1: to.x, y1: to.y, cx, cy, colour,
        width: PIXELS_A_POINT * layer.width,
        opacity: layer.opacity,
        dashes: layer.dashes.map((length) => Math.ceil(length * 2 * layer.width)),
      });
      if (layer.directed) arrows.push({ x, y, colour, angle: Math.atan2(dy, dx) - Math.PI / 2 });
      if (!layer.colour) from.served.push(colour);
      from.headings.push(Math.atan2(dy, dx));
      to.headings.push(Math.atan2(-dy, -dx));
      from.linked.add(to.name);
      to.linked.add(from.name);
    }
  }
  for (const node of nodes) {
    const linked = [...node.linked];
    const more = linked.length > LINKS_LISTED ? ` and ${linked.length - LINKS_LISTED} more` : "";
    node.links = linked.slice(0, LINKS_LISTED).join(", ") + more;
    node.role = node.roles.join(", ") || "node";
    if (!node.roles.length && node.served.length === 1) node.colour = node.served[0];
  }
  fill("links", links);
  fill("arrows", arrows);
  fill("rings", rings);
  fill("names", hubs.slice(0, HUBS_NAMED).map((hub) => nameBeside(nodes[hub])));
  fill("nodes", nodes.toSorted((a, b) => a.roles.length - b.roles.length));
}

const modelPicker = picker("model", "model", data.models.map(({ name }) => name), (index) => {
  model = data.models[index];
  showChoices();
  modelPicker.focus();
});
showChoices();
