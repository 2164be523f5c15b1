// The chosen cell: its rates against its minimums, what holds it back, and what to try.

import { causeName, explanation, trialsFor } from "./causes.js";
import { DIRECTIONS, totalDbm, worstCell } from "./cells.js";
import { $, action, cellLink, el, figures, fill, joined, note, onAction, p, tag, toned } from "./dom.js";
import { cellName, count, dbm, duration, number, percent, rate } from "./format.js";
import { change, selectedCell, settings, state, watch } from "./state.js";
import { runWith } from "./what-if.js";

const NAMED_CELLS = 5;

export function cellTags({ id, part, short }) {
  return [
    short && tag("bad", "short"),
    state.stale.has(id) && tag("warn", "stale"),
    !part && tag("unknown", "not in plan"),
    part && (state.unsettled.has(id) ? tag("unknown", "not settled") : tag("good", "settled")),
  ];
}

function numbers({ part, config }) {
  const column = (way) => {
    const [rateBps, minimumBps, budgetDbm] = [part[`${way}_bps`], config[`min_${way}_bps`], config[`max_${way}_dbm`]];
    const powersDbm = part[`${way}_dbm`];
    return [
      rateBps < minimumBps ? toned("bad", `${rate(rateBps)} (${percent(rateBps / minimumBps)})`) : rate(rateBps),
      minimumBps ? rate(minimumBps) : "none",
      dbm(totalDbm(powersDbm)),
      budgetDbm === null ? "no uplink" : dbm(budgetDbm),
      `${powersDbm.filter((power) => power !== null).length} of ${powersDbm.length}`,
    ];
  };
  const [down, up] = DIRECTIONS.map(column);
  const names = ["Rate", "Minimum", "Power used", "Budget", "Subchannels"];
  return figures(
    ["", "Downlink", "Uplink"],
    names.map((name, index) => [name, down[index], up[index]]),
  );
}

function facts({ id, config, part, placed }) {
  const together = (other) => other.id !== id && other.config.x_m === config.x_m && other.config.y_m === config.y_m;
  const others = placed ? [...state.cells.values()].filter(together).map((other) => other.id) : [];
  const more = others.length > NAMED_CELLS && ` and ${number(others.length - NAMED_CELLS)} more`;
  const blocked = new Set(config.blocked_subchannels).size;
  const duplex = config.duplex === "half" ? "Half duplex" : "Full duplex";
  return note(
    part?.worst_neighbor && ["Worst neighbour: ", cellLink(part.worst_neighbor), ". "],
    blocked ? `${duplex}, ${count(blocked, "blocked subchannel")}. ` : `${duplex}. `,
    !placed && "No position.",
    others.length > 0 && ["On one spot with ", joined(others.slice(0, NAMED_CELLS).map(cellLink)), more, "."],
  );
}

function absence({ id, config }) {
  if (!state.stale.has(id)) return "Its report is fresh, so the next plan will include it.";
  if (config.reportedMs === null)
    return "It has never reported. Plans leave it out, with every power off, until it does.";
  const [age, life] = [(Date.now() - config.reportedMs) / 1000, settings().report_ttl_s].map(duration);
  return `Its last report is ${age} old, and report_ttl_s is ${life}. New plans leave it out until it reports.`;
}

const why = (title, text) => el("div", { class: "why" }, el("h3", {}, title), p(text));

function body(cell) {
  if (!cell.part) return [why("Not in the plan", absence(cell)), facts(cell)];
  const title = `${cell.short ? "Short of its minimum because of" : "Limited by"} ${causeName(cell.part.limited_by)}`;
  const stale = state.stale.has(cell.id);
  const trials = trialsFor(cell).map(([label], index) => action("trial", label, label, index ? "" : "primary"));
  return [
    why(title, explanation(cell)),
    stale ? why("Stale", absence(cell)) : el("div", { class: "actions" }, trials),
    numbers(cell),
    facts(cell),
  ];
}

function show() {
  const cell = state.status && settings() && selectedCell();
  const missing = state.selected ? "It is no longer in this network." : "Choose a cell to see what holds it back.";
  fill($("#detail-title"), state.selected ? cellName(state.selected) : "No cell chosen");
  fill($("#detail-tags"), cell && [cell === worstCell() && tag("unknown", "worst cell"), cellTags(cell)]);
  fill($("#detail-body"), cell ? body(cell) : note(missing));
}

export function startDetail() {
  let opener = null;
  onAction("cell", (id, button) => {
    if (!button.closest("#side")) opener = button;
    change({ selected: id });
    $("#detail-title").focus();
  });
  $("#side").addEventListener("keydown", ({ key }) => key === "Escape" && opener?.focus());
  onAction("trial", (chosen) => runWith(trialsFor(selectedCell()).find(([label]) => label === chosen)[1]));
  watch(["selected"], () => state.trial || $("#side").scrollTo(0, 0));
  watch(["selected", "cells", "status", "networks"], show);
}
