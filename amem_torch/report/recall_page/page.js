"use strict";
// Names come from the user's files, so they enter the page only as text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

const INK = { on: [28, 35, 48], off: [255, 255, 255], wrongOn: [190, 18, 60], wrongOff: [253, 178, 190] };
const [POSITIVE, NEGATIVE] = ["--positive", "--negative"].map((name) =>
  getComputedStyle(document.documentElement).getPropertyValue(name));
const MOST_LISTED = 200;
const MOST_LINES = 300;
const PLOT = { left: 58, right: 388, top: 10, bottom: 182 };

// ---- The data

const TYPES = { int16: Int16Array, int32: Int32Array, float32: Float32Array, float64: Float64Array };

function bytes(base64) {
  const text = atob(base64);
  const values = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) values[i] = text.charCodeAt(i);
  return values;
}

const numbers = (packed) => packed && new TYPES[packed.type](bytes(packed.base64).buffer);
const sign = (bits, unit) => ((bits[unit >> 3] >> (unit & 7)) & 1 ? 1 : -1);

const { units } = data;
const { stride } = data.wiring;
const [degrees, sources, weights, biases] =
  ["degrees", "sources", "weights", "biases"].map((name) => numbers(data.wiring[name]));
const offsets = new Int32Array(units + 1);
degrees.forEach((degree, unit) => (offsets[unit + 1] = offsets[unit] + degree));
const patterns = data.patterns.map((each) => ({ ...each, bits: bytes(each.bits) }));
const probes = data.probes.map((each) => ({ ...each, states: each.states.map(bytes) }));
const views = data.views.map((each) => ({ ...each, x: numbers(each.x), y: numbers(each.y) }));

const ONES = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll("0", "").length);

function distance(a, b) {
  let count = 0;
  for (let i = 0; i < a.length; i++) count += ONES[a[i] ^ b[i]];
  return count;
}

const plainOverlap = (a, b) => 1 - (2 * distance(a, b)) / units;

function centredOverlap(a, b) {
  const [inA, inB] = [a, b].map((bits) => bits.reduce((on, byte) => on + ONES[byte], 0));
  const inBoth = (inA + inB - distance(a, b)) / 2;
  const variances = inA * (units - inA) * inB * (units - inB);
  return variances ? (units * inBoth - inA * inB) / Math.sqrt(variances) : 0;
}

const overlap = data.centred ? centredOverlap : plainOverlap;
byId("centred").hidden = !data.centred;
byId("plain").hidden = data.centred;

function afferentsOf(unit) {
  const found = [];
  for (let i = offsets[unit]; i < offsets[unit + 1]; i++) found.push({ source: sources[i], weight: weights[i] });
  return found.sort((a, b) => Math.abs(b.weight) - Math.abs(a.weight) || a.source - b.source);
}

// ---- What is being looked at

const now = { probe: probes[0], sweep: 0, view: views[0], kept: null, pointed: null, timer: null };
const state = () => now.probe.states[now.sweep];
const target = () => patterns[now.probe.target];
const lastSweep = () => now.probe.states.length - 1;
// A large network brings the inputs of every stride-th unit only.
const withInputs = (unit) => (unit === null ? null : unit - (unit % stride));
const chosenUnit = () => withInputs(now.kept ?? now.pointed);

// ---- Text

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

const shown = (value) =>
  (Number.isInteger(value) ? value : Number(value.toPrecision(4))).toString().replace(/^-/, "−");
const signed = (value) => (value > 0 ? "+" : "") + shown(value);
const labelOf = (unit) => (data.labels ? data.labels[unit] : String(unit));
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// ---- The units

function inkOf(bits, unit, wanted) {
  const isOn = sign(bits, unit) > 0;
  if (wanted && sign(wanted, unit) !== sign(bits, unit)) return isOn ? INK.wrongOn : INK.wrongOff;
  return isOn ? INK.on : INK.off;
}

function gridPicture(bits, wanted) {
  const { width, height } = views.find((view) => view.width);
  const picture = Object.assign(element("canvas"), { width, height });
  const pixels = new ImageData(width, height);
  for (let unit = 0; unit < units; unit++) {
    pixels.data.set(inkOf(bits, unit, wanted), 4 * unit);
    pixels.data[4 * unit + 3] = 255;
  }
  picture.getContext("2d").putImageData(pixels, 0, 0);
  return picture;
}

// A long, thin body is widened, so that its units can be told apart.
const drawnAspect = (view) => Math.min(2, Math.max(0.5, view.aspect));

// Where the view lies in a square of side 1, and the radius of a unit.
function frameOf(view) {
  if (view.width) {
    const cell = 0.99 / Math.max(view.width, view.height);
    const [width, height] = [cell * view.width, cell * view.height];
    return { left: (1 - width) / 2, top: (1 - height) / 2, width, height, radius: cell / 2 };
  }
  const room = view.isCircle ? 1.3 / units : 0.16 / Math.sqrt(units);
  const aspect = drawnAspect(view);
  const [width, height] = [0.9 * Math.min(1, 1 / aspect), 0.9 * Math.min(1, aspect)];
  const radius = Math.min(0.035, Math.max(0.003, room));
  return { left: (1 - width) / 2, top: (1 - height) / 2, width, height, radius };
}

function placeOf(unit, frame) {
  const { view } = now;
  const [x, y] = view.width
    ? [((unit % view.width) + 0.5) / view.width, (Math.floor(unit / view.width) + 0.5) / view.height]
    : [view.x[unit], view.y[unit]];
  return [frame.left + x * frame.width, frame.top + y * frame.height];
}

function unitAt(event) {
  const box = byId("network").getBoundingClientRect();
  const [x, y] = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  const frame = frameOf(now.view);
  let [nearest, least] = [null, Math.max(0.04, 1.5 * frame.radius) ** 2];
  for (let unit = 0; unit < units; unit++) {
    const place = placeOf(unit, frame);
    const apart = (place[0] - x) ** 2 + (place[1] - y) ** 2;
    if (apart < least) [nearest, least] = [unit, apart];
  }
  return nearest;
}

function dot(pen, [x, y], radius, fill, edge) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  if (fill) Object.assign(pen, { fillStyle: fill }).fill();
  if (edge) Object.assign(pen, { strokeStyle: edge }).stroke();
}

function drawUnits(pen, frame) {
  const wanted = byId("mark").checked ? target().bits : null;
  if (now.view.width) {
    const box = [frame.left, frame.top, frame.width, frame.height];
    pen.imageSmoothingEnabled = false;
    pen.drawImage(gridPicture(state(), wanted), ...box);
    Object.assign(pen, { strokeStyle: "#b9bfc9" }).strokeRect(...box);
    return;
  }
  const edge = frame.radius > 0.004 ? "#5b6472" : null;
  for (let unit = 0; unit < units; unit++) {
    const ink = inkOf(state(), unit, wanted);
    dot(pen, placeOf(unit, frame), frame.radius, ink === INK.off && !edge ? "#d9dde3" : `rgb(${ink})`, edge);
  }
}

function drawAfferents(pen, frame, unit) {
  Object.assign(pen, { fillStyle: "#ffffffb0" }).fillRect(0, 0, 1, 1);
  const afferents = afferentsOf(unit);
  const strongest = Math.abs(afferents[0]?.weight) || 1;
  const colourOf = (weight) => (weight > 0 ? POSITIVE : weight < 0 ? NEGATIVE : "#5b6472");
  const home = placeOf(unit, frame);
  const isSparse = afferents.length <= MOST_LINES;
  const radius = isSparse ? Math.min(0.05, Math.max(frame.radius, 0.012)) : frame.radius;
  pen.globalAlpha = 0.35;
  for (const { source, weight } of isSparse ? afferents : []) {
    pen.beginPath();
    pen.moveTo(...home);
    pen.lineTo(...placeOf(source, frame));
    Object.assign(pen, { strokeStyle: colourOf(weight) }).stroke();
  }
  pen.globalAlpha = 1;
  for (const { source, weight } of afferents) {
    const size = Math.max(0.25, Math.sqrt(Math.abs(weight) / strongest));
    dot(pen, placeOf(source, frame), radius * size, colourOf(weight));
  }
  pen.lineWidth = 0.005;
  const ink = inkOf(state(), unit, null);
  dot(pen, home, Math.max(radius, 0.014), `rgb(${ink})`, "#0a8f5a");
}

function drawNetwork() {
  const canvas = byId("network");
  canvas.width = canvas.height = Math.round(canvas.clientWidth * devicePixelRatio);
  const pen = canvas.getContext("2d");
  const frame = frameOf(now.view);
  pen.scale(canvas.width, canvas.width);
  pen.lineWidth = 0.002;
  drawUnits(pen, frame);
  if (chosenUnit() !== null) drawAfferents(pen, frame, chosenUnit());
}

// ---- One unit

function afferentRow({ source, weight }, strongest) {
  const bar = Object.assign(element("div"), { className: `bar ${weight < 0 ? "negative" : "positive"}` });
  bar.style.width = `${(100 * Math.abs(weight)) / strongest}%`;
  const cells = [labelOf(source), signed(sign(state(), source)), signed(weight), bar];
  return element("tr", ...cells.map((cell) => element("td", cell)));
}

function showUnit() {
  const unit = chosenUnit();
  byId("hint").hidden = unit !== null;
  byId("details").hidden = unit === null;
  byId("unit").textContent = unit === null ? "A unit's inputs" : `Unit ${labelOf(unit)}`;
  drawNetwork();
  if (unit === null) return;
  const afferents = afferentsOf(unit);
  const input = afferents.reduce((sum, { source, weight }) => sum + weight * sign(state(), source), 0);
  const bias = biases ? biases[unit] : 0; // they are left out if all are 0
  const facts = {
    State: `${signed(sign(state(), unit))}; the pattern has ${signed(sign(target().bits, unit))}`,
    Afferents: String(afferents.length),
    Bias: signed(bias),
    Field: signed(input + bias),
  };
  byId("facts").replaceChildren(
    ...Object.entries(facts).flatMap(([name, text]) => [element("dt", name), element("dd", text)]));
  const strongest = Math.abs(afferents[0]?.weight) || 1;
  byId("afferents").replaceChildren(...afferents.slice(0, MOST_LISTED).map((each) => afferentRow(each, strongest)));
  byId("cut").textContent = afferents.length > MOST_LISTED ? `The ${MOST_LISTED} strongest are listed.` : "";
}

// ---- The curves

function shape(chart, tag, attributes, text = "") {
  const made = document.createElementNS(chart.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return chart.appendChild(made);
}

// Round values that span low to high, at least `finest` apart.
function ticks(low, high, finest = 0) {
  if (high - low <= 1e-9 * Math.abs(high)) high = low + Math.max(1, Math.abs(low) / 100);
  const rough = Math.max((high - low) / 5, finest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

const across = (sweep) => PLOT.left + ((PLOT.right - PLOT.left) * sweep) / Math.max(1, lastSweep());
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

function plot(chart, values, rivals, low, high) {
  const levels = ticks(low, high);
  const up = (value) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * (value - levels[0])) / (levels.at(-1) - levels[0]);
  chart.replaceChildren();
  for (const level of levels) {
    const y = up(level);
    shape(chart, "line", { class: "tick", x1: PLOT.left, x2: PLOT.right, y1: y, y2: y });
    shape(chart, "text", { x: PLOT.left - 8, y: y + 4, "text-anchor": "end" }, brief.format(level).replace("-", "−"));
  }
  for (const sweep of ticks(0, lastSweep(), 1).filter((each) => each <= lastSweep())) {
    shape(chart, "text", { x: across(sweep), y: PLOT.bottom + 16, "text-anchor": "middle" }, sweep);
  }
  shape(chart, "text", { x: (PLOT.left + PLOT.right) / 2, y: PLOT.bottom + 33, "text-anchor": "middle" }, "Sweep");
  const points = (series) => series.map((value, sweep) => `${across(sweep)},${up(value)}`).join(" ");
  for (const rival of rivals) {
    shape(shape(chart, "polyline", { class: "rival", points: points(rival.values) }), "title", {}, rival.name);
  }
  shape(chart, "polyline", { class: "curve", points: points(values) });
  const line = shape(chart, "line", { class: "now", y1: PLOT.top, y2: PLOT.bottom });
  const marker = shape(chart, "circle", { r: 4.5 });
  chart.mark = (sweep) => {
    for (const end of ["x1", "x2"]) line.setAttribute(end, across(sweep));
    marker.setAttribute("cx", across(sweep));
    marker.setAttribute("cy", up(values[sweep]));
  };
}

function plotCurves() {
  const { states, energy } = now.probe;
  const all = patterns.map(({ name, bits }) => ({ name, values: states.map((each) => overlap(each, bits)) }));
  const lowest = Math.min(0, ...all.map(({ values }) => Math.min(...values)));
  const [own] = all.splice(now.probe.target, 1);
  plot(byId("overlap"), own.values, all, lowest, 1);
  plot(byId("energy"), energy, [], Math.min(...energy), Math.max(...energy));
}

// ---- Moving about

function goTo(sweep) {
  now.sweep = Math.max(0, Math.min(lastSweep(), sweep));
  byId("sweep").value = now.sweep;
  const wrong = counted(distance(state(), target().bits), "wrong bit");
  const changed = now.sweep ? `, ${distance(state(), now.probe.states[now.sweep - 1])} changed` : "";
  byId("status").textContent = `Sweep ${now.sweep} of ${lastSweep()}: ${wrong}${changed}`;
  byId("overlap-now").textContent = overlap(state(), target().bits).toFixed(3).replace("-", "−");
  byId("energy-now").textContent = shown(now.probe.energy[now.sweep]);
  for (const chart of ["overlap", "energy"]) byId(chart).mark(now.sweep);
  showUnit();
}

function pause() {
  clearInterval(now.timer);
  now.timer = null;
  byId("play").textContent = "Play";
}

function play() {
  if (now.sweep === lastSweep()) goTo(0);
  byId("play").textContent = "Pause";
  now.timer = setInterval(() => {
    goTo(now.sweep + 1);
    if (now.sweep === lastSweep()) pause();
  }, lastSweep() > 20 ? 120 : 500);
}

function stepTo(sweep) {
  pause();
  goTo(sweep);
}

function chooseProbe(probe) {
  now.probe = probe;
  for (const each of probes) each.button.setAttribute("aria-pressed", each === probe);
  byId("name").textContent = probe.name;
  byId("ending").textContent = `In the end: ${probe.ending}`;
  byId("target").textContent = target().name;
  byId("sweep").max = lastSweep();
  plotCurves();
  stepTo(0);
}

function chooseView(view) {
  now.view = view;
  const isStretched = !view.width && drawnAspect(view) !== view.aspect;
  byId("stretched").textContent = isStretched ? "The narrow axis is stretched." : "";
  showUnit();
}

function keep(unit) {
  Object.assign(now, { kept: unit, pointed: null });
  showUnit();
}

// On a grid, a row or a column at a time. Elsewhere, through the units in order.
function moveUnit(right, down) {
  const from = now.kept ?? now.pointed;
  const move = right * stride + down * (now.view.width ?? 10 * stride);
  keep(from === null ? 0 : (((from + move) % units) + units) % units);
}

function onKey(event) {
  const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  const onPicture = event.target === byId("network");
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (event.key === "Escape") keep(null);
  else if (onPicture && arrow) moveUnit(...arrow);
  else if (onPicture && event.key === "PageDown") stepTo(now.sweep + 1);
  else if (onPicture && event.key === "PageUp") stepTo(now.sweep - 1);
  else if (arrow?.[0] && !event.target.matches("#sweep, select")) stepTo(now.sweep + arrow[0]);
  else return;
  event.preventDefault();
}

function onChart(event) {
  if (!event.buttons) return;
  const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(event.currentTarget.getScreenCTM().inverse());
  stepTo(Math.round(((x - PLOT.left) / (PLOT.right - PLOT.left)) * lastSweep()));
}

function point(unit) {
  if (unit === now.pointed) return;
  now.pointed = unit;
  if (now.kept === null) showUnit();
}

function start() {
  byId("lines").append(...data.lines.map((line) => element("p", line)));
  byId("update").textContent = data.update;
  byId("left-out").textContent = data.leftOut.join(" ");
  for (const probe of probes) {
    probe.button = element("button", gridPicture(probe.states[0], null), element("span", probe.name));
    probe.button.title = `${probe.name}: ${probe.ending}`;
    probe.button.onclick = () => chooseProbe(probe);
    byId("probes").append(probe.button);
  }
  byId("view").append(...views.map((view) => element("option", view.name)));
  byId("layouts").hidden = views.length === 1;

  byId("view").onchange = (event) => chooseView(views[event.target.selectedIndex]);
  byId("mark").onchange = window.onresize = drawNetwork;
  byId("back").onclick = () => stepTo(now.sweep - 1);
  byId("on").onclick = () => stepTo(now.sweep + 1);
  byId("play").onclick = () => (now.timer ? pause() : play());
  byId("sweep").oninput = (event) => stepTo(Number(event.target.value));
  for (const chart of ["overlap", "energy"]) byId(chart).onpointerdown = byId(chart).onpointermove = onChart;
  byId("network").onpointermove = (event) => event.pointerType === "touch" || point(unitAt(event));
  byId("network").onpointerleave = () => point(null);
  byId("network").onclick = (event) => {
    const unit = unitAt(event);
    keep(withInputs(unit) === withInputs(now.kept) ? null : unit);
  };
  document.onkeydown = onKey;

  chooseProbe(probes[0]);
  chooseView(views[0]);
}

start();
