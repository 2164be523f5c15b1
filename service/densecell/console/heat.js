// The power heat map: a row for each cell that the table lists, and a column for each subchannel.

import { COLOUR_BAR_WIDTH, Chart, HOVER, atLeast, subchannelAxis } from "./chart.js";
import { COLOURS, shade } from "./colours.js";
import { $, fill } from "./dom.js";
import { clamp, dbm, extent } from "./format.js";
import { chooseCell } from "./session.js";
import { change, state, watch } from "./state.js";

const LABEL_HEIGHT_PX = 13;
const LABEL_CHARACTERS = 10;
const MAX_SPAN_DB = 60; // or one faint cell would leave all the others the same colour

let chart;
let picture = null; // one pixel for each power, kept until the cells or the direction change
let hovered = null;

const direction = () => $("#heat-direction").value;
const subchannels = () => state.plan?.macro_use.length ?? 0;
const chosenRow = () => state.listed.findIndex(({ id }) => id === state.selected);

function paint() {
  const rows = state.listed.map(({ part }) => part?.[`${direction()}_dbm`] ?? []);
  const [lowest, highest] = extent(rows.flatMap((row) => extent(row) ?? [])) ?? [0, 0];
  const range = atLeast([Math.max(lowest, highest - MAX_SPAN_DB), highest], 2);
  const image = new ImageData(subchannels(), rows.length);
  rows.forEach((row, index) => {
    for (let column = 0; column < image.width; column++) {
      if (!Number.isFinite(row[column])) continue;
      const at = 4 * (index * image.width + column);
      image.data.set(shade(row[column], range), at);
      image.data[at + 3] = 255;
    }
  });
  const canvas = new OffscreenCanvas(image.width, image.height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return { canvas, range };
}

/** Ids where they fit, else row numbers. */
function drawAxes() {
  const rows = state.listed.length;
  const named = rows * LABEL_HEIGHT_PX <= chart.frame().height;
  const cut = (id) => (id.length > LABEL_CHARACTERS ? `…${id.slice(1 - LABEL_CHARACTERS)}` : id);
  const ticks = named ? state.listed.map(({ id }, index) => [index + 1, cut(id)]) : undefined;
  chart.frame({ right: COLOUR_BAR_WIDTH, ...(named && { left: 92 }) });
  const title = named ? "Cell" : "Cell (row in the table)";
  chart.axes(subchannelAxis(subchannels()), { title, range: [0.5, rows + 0.5], whole: true, downward: true, ticks });
}

/** Averages the rows or columns that outnumber the pixels, which drawing sharply would drop. */
function shrunk(source, box) {
  const size = ["width", "height"].map((side) => Math.min(source[side], Math.floor(box[side] * devicePixelRatio)));
  const canvas = new OffscreenCanvas(...size);
  Object.assign(canvas.getContext("2d"), { imageSmoothingQuality: "high" }).drawImage(source, 0, 0, ...size);
  return canvas;
}

function draw() {
  if (!state.plan || !state.listed.length) {
    chart.message(state.plan ? "No cells to show" : "No plan yet");
    return;
  }
  picture ??= paint();
  drawAxes();
  const { pen, box } = chart;
  chart.rectangle(box.left, box.top, box.width, box.height, COLOURS.paper); // shows through where a power is off
  pen.imageSmoothingEnabled = false;
  pen.drawImage(shrunk(picture.canvas, box), box.left, box.top, box.width, box.height);
  chart.colourBar(`Power, ${direction()} (dBm)`, picture.range);
  if (chosenRow() >= 0) pointer(box.left, chart.y(chosenRow() + 1), 1, 0);
  if (state.subchannel < subchannels()) pointer(chart.x(state.subchannel), box.top, 0, 1);
}

/** A small arrowhead whose tip is at (x, y). */
function pointer(x, y, across, down) {
  const { pen } = chart;
  pen.fillStyle = COLOURS.ink;
  pen.beginPath();
  pen.moveTo(x, y);
  for (const side of [-4, 4]) pen.lineTo(x - 7 * across + side * down, y - 7 * down + side * across);
  pen.fill();
}

function describe(cell, subchannel) {
  const power = (way) => `${way} ${dbm(cell.part[`${way}_dbm`][subchannel] ?? null)}`;
  const powers = cell.part ? `${power("downlink")}, ${power("uplink")}` : "not in the plan";
  return `${cell.id} on subchannel ${subchannel}: ${powers}.`;
}

function showReadout() {
  const [row, subchannel] = hovered ?? [chosenRow(), state.subchannel];
  const cell = state.listed[row];
  const key = "Blank is off. Rows follow the table's search and order.";
  fill($("#heat .readout"), state.plan && [cell && `${describe(cell, subchannel)} `, key]);
}

function choose(row, column) {
  const cell = state.listed[clamp(row, 0, state.listed.length - 1)];
  chooseCell(cell.id);
  change({ subchannel: clamp(column, 0, subchannels() - 1) });
  return describe(cell, state.subchannel);
}

export function startHeat() {
  const square = ([x, y]) => [Math.round(y) - 1, Math.max(0, Math.round(x))];
  const repaint = () => {
    picture = null;
    chart.redraw();
  };
  chart = new Chart($("#heat canvas"), ["selected", "subchannel"], draw);
  chart.onPointer(HOVER, (place) => {
    hovered = place && square(place);
    showReadout();
  });
  chart.onPointer(["click"], (place) => place && choose(...square(place)));
  chart.onArrow((across, down) => choose(chosenRow() + down, state.subchannel + across));
  $("#heat-direction").addEventListener("change", repaint);
  watch(["listed", "plan"], repaint);
  watch(["listed", "selected", "subchannel"], showReadout);
}
