// Interference at the macro against its limit, with each subchannel's headroom and the cells that use it.

import { Chart, subchannelAxis } from "./chart.js";
import { COLOURS } from "./colours.js";
import { $, action, cellLink, el, figures, fill, onAction, p, strong } from "./dom.js";
import { clamp, db, dbm, extent, percent } from "./format.js";
import { change, state, watch } from "./state.js";

const MAX_SPAN_DB = 40;
const UNUSED = "unused";

const gapDb = (limitDbm, powerDbm) => (limitDbm === null || powerDbm === null ? null : limitDbm - powerDbm);
const width = () => state.status.macro_limit_dbm.length;

export function fullestSubchannel(limitsDbm, powersDbm) {
  const gapsDb = limitsDbm.map((limitDbm, index) => gapDb(limitDbm, powersDbm[index]));
  return Math.max(0, gapsDb.indexOf(extent(gapsDb)?.[0]));
}

function drawBars(chart, powersDbm, colour, share) {
  const slot = chart.box.width / width();
  const breadth = slot < 4 ? Math.ceil(slot) : Math.round(Math.min(slot, 80) * share);
  powersDbm.forEach((powerDbm, index) => {
    if (powerDbm === null) return;
    const limitDbm = state.status.macro_limit_dbm[index];
    const [left, top] = [Math.round(chart.x(index) - breadth / 2), Math.min(chart.y(powerDbm), chart.box.bottom - 2)];
    chart.rectangle(left, top, breadth, chart.box.bottom - top, colour);
    if (gapDb(limitDbm, powerDbm) < 0) chart.rectangle(left, top, breadth, chart.y(limitDbm) - top, COLOURS.short);
  });
}

function drawMeasured(chart) {
  const { macro_measured_dbm: measured, macro_limit_dbm: limits } = state.status;
  const { pen, box } = chart;
  const radius = clamp(box.width / width() / 2.5, 1, 4);
  measured.forEach((heardDbm, index) => {
    if (heardDbm === null) return;
    const fillStyle = gapDb(limits[index], heardDbm) < 0 ? COLOURS.short : COLOURS.paper;
    Object.assign(pen, { fillStyle, strokeStyle: COLOURS.ink, lineWidth: 1 });
    pen.beginPath();
    pen.arc(chart.x(index), Math.min(chart.y(heardDbm), box.bottom), radius, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  });
}

function draw(chart) {
  if (!state.status) return;
  const { macro_limit_dbm: limits, macro_planned_dbm: planned, macro_reserved_dbm: reserved } = state.status;
  const all = extent([...limits, ...planned, ...reserved, ...state.status.macro_measured_dbm]);
  if (!all) {
    chart.message("No limit, and no cell transmits");
    return;
  }
  const lowest = Math.min(Math.max(all[0], all[1] - MAX_SPAN_DB), extent(limits)?.[0] ?? Infinity);
  const box = chart.frame();
  const range = [Math.floor(lowest - 4), Math.ceil(all[1] + 1)]; // whole dB, so that noise does not move the axis
  chart.axes(subchannelAxis(width()), { title: "Interference (dBm)", range, whole: true });
  const slot = clamp(box.width / width(), 3, 90);
  chart.rectangle(chart.x(state.subchannel) - slot / 2, box.top, slot, box.height, COLOURS.band);
  drawBars(chart, planned, COLOURS.planned, 0.8);
  drawBars(chart, reserved, COLOURS.accent, 0.5);
  drawMeasured(chart);
  limits.forEach((limitDbm, index) => {
    if (limitDbm === null) return;
    const [left, right] = [Math.floor(chart.x(index - 0.5)), Math.ceil(chart.x(index + 0.5))];
    chart.rectangle(left, Math.round(chart.y(limitDbm)) - 1, right - left, 2, COLOURS.ink);
  });
}

/** The limit, and the headroom that the plan and the live grants leave. */
function headrooms(index) {
  const { macro_limit_dbm: limits, macro_planned_dbm: planned, macro_reserved_dbm: reserved } = state.status;
  if (limits[index] === null) return ["none", "–", "–"];
  const room = (powersDbm) => (powersDbm[index] === null ? UNUSED : db(limits[index] - powersDbm[index]));
  return [dbm(limits[index]), room(planned), room(reserved)];
}

function describe(index) {
  if (state.status.macro_limit_dbm[index] === null) return "no limit.";
  const [limit, planned, reserved] = headrooms(index);
  const granted = reserved === UNUSED ? "nothing granted" : `${reserved} as granted`;
  const heardDbm = state.status.macro_measured_dbm[index] ?? null;
  const heard = heardDbm === null ? "" : ` The macro last heard ${dbm(heardDbm)}.`;
  const asPlanned = planned === UNUSED ? "Nothing planned" : `Headroom ${planned} as planned`;
  return `limit ${limit}. ${asPlanned}, ${granted}.${heard}`;
}

const topCells = (index) => state.plan?.macro_use[index]?.top_cells ?? [];

function showUse() {
  const index = state.subchannel;
  const item = ({ id, share }) =>
    el("li", {}, cellLink(id), el("progress", { value: share, "aria-hidden": "true" }), el("span", {}, percent(share)));
  const users = topCells(index).length > 0 && [
    el("p", { class: "muted" }, "Largest shares of its planned interference"),
    el("ul", {}, topCells(index).map(item)),
  ];
  fill($("#macro-use"), p(strong(`Subchannel ${index}:`), " ", describe(index)), users);
}

function showAll() {
  if (!$("#headrooms").open) return;
  const row = (_, index) => {
    const [top] = topCells(index);
    return [action("subchannel", index, String(index)), ...headrooms(index), top ? cellLink(top.id) : "–"];
  };
  const headings = ["Subchannel", "Limit", "As planned", "As granted", "Top cell"];
  fill($("#headrooms div"), figures(headings, state.status.macro_limit_dbm.map(row)));
}

function choose(index) {
  change({ subchannel: clamp(Math.round(index), 0, width() - 1) });
  return `Subchannel ${state.subchannel}: ${describe(state.subchannel)}`;
}

export function startMacro() {
  const inputs = document.querySelectorAll("input.subchannel"); // this panel's and the map's
  const chart = new Chart($("#macro canvas"), ["status", "subchannel"], draw);
  chart.onPointer(["click"], (place) => place && choose(place[0]));
  chart.onArrow((across) => choose(state.subchannel + across));
  onAction("subchannel", (index) => choose(Number(index)));
  for (const input of inputs) {
    input.addEventListener("input", () => input.value !== "" && choose(input.valueAsNumber));
    input.addEventListener("change", () => (input.value = state.subchannel));
  }
  $("#headrooms").addEventListener("toggle", showAll);
  watch(["status", "plan", "subchannel"], () => {
    if (!state.status) return;
    choose(state.subchannel ?? fullestSubchannel(state.status.macro_limit_dbm, state.status.macro_planned_dbm));
    for (const input of inputs) {
      input.max = width() - 1;
      if (document.activeElement !== input) input.value = state.subchannel;
    }
    showUse();
    showAll();
  });
}
