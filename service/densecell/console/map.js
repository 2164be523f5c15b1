// The map: cells coloured by rate or by their power on one subchannel, with zoom and drag.

import { causeName } from "./causes.js";
import { DIRECTIONS, loaded, totalDbm } from "./cells.js";
import { COLOUR_BAR_WIDTH, Chart, HOVER, atLeast } from "./chart.js";
import { COLOURS, cssShade } from "./colours.js";
import { $, fill } from "./dom.js";
import { clamp, count, dbm, extent, number, rate, unitFor } from "./format.js";
import { chooseCell } from "./session.js";
import { selectedCell, state, watch } from "./state.js";

const REACH_PX = 12;
const DRAG_PX = 4;
const MAX_ZOOM = 1024;
const ZOOM_KEYS = { "+": "in", "=": "in", "-": "out", 0: "fit" };

const view = { zoom: 1, centreM: null, metresPerPx: 1, unitM: 1, hovered: [] };
let placed = []; // worst first
let chart;

const spot = ({ config }) => [config.x_m, config.y_m];
const pixel = ([x, y]) => [chart.x(x / view.unitM), chart.y(y / view.unitM)];
const bySubchannel = () => $("#map-colour").value === "subchannel";
const powerDbm = ({ part }) => (part ? totalDbm(DIRECTIONS.map((way) => part[`${way}_dbm`][state.subchannel])) : null);

function colouring() {
  if (bySubchannel()) {
    const range = atLeast(extent(placed.map(powerDbm)) ?? [0, 0], 2);
    return { title: `Power on subchannel ${state.subchannel} (dBm)`, range, value: powerDbm };
  }
  const highestBps = extent(placed.map((cell) => cell.rateBps))?.[1] || 1e6;
  const [divisor, unit] = unitFor(highestBps);
  const value = ({ rateBps }) => (rateBps ? rateBps / divisor : null);
  return { title: `Downlink + uplink rate (${unit})`, range: [0, highestBps / divisor], value };
}

/** One scale both ways, and the macro in view until the operator zooms. */
function drawAxes() {
  const { width, height } = chart.frame({ right: COLOUR_BAR_WIDTH });
  const [xs, ys] = [0, 1].map((axis) => atLeast(extent([0, ...placed.map((cell) => spot(cell)[axis])]), 20));
  view.metresPerPx = Math.max((xs[1] - xs[0]) / (width - 28), (ys[1] - ys[0]) / (height - 28)) / view.zoom;
  if (view.zoom === 1) view.centreM = [(xs[0] + xs[1]) / 2, (ys[0] + ys[1]) / 2];
  view.unitM = Math.max(...[...xs, ...ys].map(Math.abs)) > 5000 ? 1000 : 1;
  const axis = (name, middleM, pixels) => ({
    title: `${name} of the macro (${view.unitM === 1 ? "m" : "km"})`,
    range: [-0.5, 0.5].map((side) => (middleM + side * pixels * view.metresPerPx) / view.unitM),
  });
  chart.axes(axis("East", view.centreM[0], width), axis("North", view.centreM[1], height));
}

/** A circle, or with `corners` a regular polygon that points up. */
function mark([x, y], radius, { corners, inside, edge, width = 1 }) {
  const { pen } = chart;
  pen.beginPath();
  if (!corners) pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (let corner = 0; corner < corners; corner++) {
    const angle = (2 * Math.PI * corner) / corners;
    pen.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
  }
  pen.closePath();
  Object.assign(pen, { fillStyle: inside ?? "transparent", strokeStyle: edge, lineWidth: width });
  pen.fill();
  pen.stroke();
}

function drawCell(cell, radius, { value, range }) {
  const level = state.stale.has(cell.id) || state.offline.has(cell.id) || !cell.active ? null : value(cell);
  const inside = level === null ? COLOURS.paper : cssShade(level, range);
  const look = cell.short
    ? { corners: 4, inside, edge: COLOURS.short, width: radius > 3.5 ? 2 : 1.2 }
    : { inside, edge: level === null ? COLOURS.edge : COLOURS.outline, width: level === null ? 1 : 0.5 };
  mark(pixel(spot(cell)), cell.short ? radius * 1.5 : radius, look);
}

function draw() {
  if (!placed.length) {
    chart.message("Loading…");
    return;
  }
  drawAxes();
  const colours = colouring();
  if (state.plan) chart.colourBar(colours.title, colours.range);
  chart.clip();
  const radius = clamp(55 * Math.sqrt(view.zoom / placed.length), 2.2, 6);
  for (const cell of placed.toReversed()) drawCell(cell, radius, colours); // the worst on a shared spot ends on top
  if (selectedCell()?.placed) drawChosen(selectedCell(), radius, colours);
  mark(pixel([0, 0]), 8, { corners: 3, inside: COLOURS.ink, edge: COLOURS.paper, width: 1.5 });
}

function drawChosen(chosen, radius, colours) {
  const neighbor = state.cells.get(chosen.part?.worst_neighbor);
  if (neighbor?.placed) chart.line([chosen, neighbor].map(spot).map(pixel), COLOURS.ink, 1.5, [4, 3]);
  drawCell(chosen, radius, colours);
  mark(pixel(spot(chosen)), radius + 8, { edge: COLOURS.paper, width: 4 });
  mark(pixel(spot(chosen)), radius + 8, { edge: COLOURS.ink, width: 2 });
}

function nearest(cost) {
  const costs = placed.map(cost);
  return placed[costs.indexOf(extent(costs)?.[0])];
}

/** All the cells on the nearest spot within reach. */
function cellsAt(place) {
  if (!place) return [];
  const distanceM = ({ config }) => Math.hypot(config.x_m - place[0] * view.unitM, config.y_m - place[1] * view.unitM);
  const found = nearest((cell) => (distanceM(cell) <= REACH_PX * view.metresPerPx ? distanceM(cell) : Infinity));
  return found ? placed.filter(({ config }) => config.x_m === found.config.x_m && config.y_m === found.config.y_m) : [];
}

function describe(cell) {
  const absence = (cell.disabled && "disabled") || (state.offline.has(cell.id) && "offline") || (cell.idle && "idle");
  if (absence || !cell.active) return `${cell.id}: ${absence || "not in the plan"}.`;
  const power = bySubchannel() ? `, ${dbm(powerDbm(cell))} on subchannel ${state.subchannel}` : "";
  const verdict = `${cell.short ? "short, " : ""}limited by ${causeName(cell.part.limited_by)}`;
  return `${cell.id}: ${rate(cell.rateBps)}${power}, ${verdict}.`;
}

function showReadout() {
  const { hovered } = view;
  const missing = state.cells.size - placed.length;
  const shared = hovered.length > 1 && ` ${number(hovered.length)} cells share this spot: click again for the next.`;
  const idle = [
    "Click a cell to see what holds it back.",
    missing > 0 && ` ${count(missing, "cell")} without a position ${missing === 1 ? "is" : "are"} not on the map.`,
  ];
  const empty = loaded() && "No cell has a position. Give cells x_m and y_m in their config to see them here.";
  const cell = hovered.find(({ id }) => id === state.selected) ?? hovered[0];
  fill($("#map .readout"), cell ? [describe(cell), shared] : placed.length ? idle : empty);
}

function step(across, down) {
  const [fromX, fromY] = selectedCell()?.placed ? spot(selectedCell()) : [0, 0];
  const next = nearest(({ config }) => {
    const [east, south] = [config.x_m - fromX, fromY - config.y_m];
    const ahead = east * across + south * down;
    return ahead > 0 ? ahead + 2 * Math.abs(east * down + south * across) : Infinity;
  });
  if (!next) return "No cell lies that way.";
  chooseCell(next.id);
  return describe(next);
}

function zoom(how) {
  if (view.zoom === 1 && selectedCell()?.placed) view.centreM = spot(selectedCell());
  view.zoom = view.centreM ? clamp(view.zoom * { in: 2, out: 0.5, fit: 0 }[how], 1, MAX_ZOOM) : 1;
  chart.redraw();
}

function keepChosenInView() {
  if (view.zoom === 1 || !chart.x || !selectedCell()?.placed) return;
  const [x, y] = pixel(spot(selectedCell()));
  const { left, right, top, bottom } = chart.box;
  if (x < left || x > right || y < top || y > bottom) view.centreM = spot(selectedCell());
}

function listenToPointer() {
  let press = null;
  chart.onPointer(["pointerdown"], (_, { clientX, clientY }) => (press = { clientX, clientY, centreM: view.centreM }));
  chart.onPointer(HOVER, (place, event) => {
    view.hovered = cellsAt(place);
    showReadout();
    if (!press || !event.buttons || view.zoom === 1) return;
    const [right, down] = [event.clientX - press.clientX, event.clientY - press.clientY];
    press.dragged ||= Math.hypot(right, down) > DRAG_PX;
    view.centreM = [press.centreM[0] - right * view.metresPerPx, press.centreM[1] + down * view.metresPerPx];
    chart.redraw();
  });
  chart.onPointer(["click"], (place) => {
    const ids = press?.dragged ? [] : cellsAt(place).map(({ id }) => id);
    press = null;
    if (ids.length) chooseCell(ids[(ids.indexOf(state.selected) + 1) % ids.length]);
  });
  chart.canvas.addEventListener("pointerleave", ({ buttons }) => buttons && (press = null));
}

export function startMap() {
  chart = new Chart($("#map canvas"), ["cells", "selected", "stale", "offline", "subchannel"], draw);
  listenToPointer();
  chart.onArrow(step);
  chart.canvas.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
    if (ZOOM_KEYS[key] && !ctrlKey && !metaKey) zoom(ZOOM_KEYS[key]);
  });
  for (const button of $("#map .zoom").children) button.addEventListener("click", () => zoom(button.dataset.zoom));
  $("#map-colour").addEventListener("change", () => {
    $("#map .subchannel").hidden = !bySubchannel();
    chart.redraw();
  });
  watch(["network"], () => zoom("fit"));
  watch(["selected"], keepChosenInView);
  watch(["cells"], () => {
    placed = [...state.cells.values()].filter((cell) => cell.placed);
    view.hovered = view.hovered.map(({ id }) => state.cells.get(id)).filter(Boolean);
    $("#map").classList.toggle("unplaced", loaded() && !placed.length);
  });
  watch(["cells", "selected"], showReadout);
}
