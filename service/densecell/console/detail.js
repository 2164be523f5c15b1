// The chosen cell: its rates against its minimums, what holds it back, and what to try.

import { causeName, explanation, trialsFor } from "./causes.js";
import { DIRECTIONS, loaded, totalDbm, worstCell } from "./cells.js";
import { $, action, cellLink, el, figures, fill, note, onAction, p, someCells, tag, toned } from "./dom.js";
import { cellName, count, dbm, duration, percent, rate } from "./format.js";
import { chooseCell } from "./session.js";
import { mayChange, selectedCell, settings, state, watch } from "./state.js";
import { runWith } from "./what-if.js";

const NAMED_CELLS = 5;

export function cellTags({ id, part, short, disabled, idle }) {
  if (disabled) return tag("unknown", "disabled");
  const offline = state.offline.has(id);
  return [
    offline && tag("bad", "offline"),
    short && tag("bad", "short"),
    idle && tag("unknown", "idle"),
    state.stale.has(id) && tag("warn", "stale"),
    !part && tag("unknown", "not in plan"),
    part && !offline && (state.unsettled.has(id) ? tag("unknown", "not settled") : tag("good", "settled")),
  ];
}

function numbers({ part, config }) {
  const column = (way) => {
    const [rateBps, minimumBps, budgetDbm] = [part[`${way}_bps`], config[`min_${way}_bps`], config[`max_${way}_dbm`]];
    const powersDbm = part[`${way}_dbm`];
    return [
      rateBps < minimumBps ? toned("bad", rate(rateBps)) : rate(rateBps),
      minimumBps ? rate(minimumBps) : "none",
      dbm(totalDbm(powersDbm)),
      budgetDbm === null ? "no uplink" : dbm(budgetDbm),
      `${powersDbm.filter((power) => power !== null).length} of ${powersDbm.length}`,
      percent(part[`${way}_busy_share`] ?? 0),
      `${way}_speed_bps` in part ? rate(part[`${way}_speed_bps`]) : "no users",
    ];
  };
  const [down, up] = DIRECTIONS.map(column);
  const names = ["Planned rate", "Minimum", "Power used", "Budget", "Subchannels"];
  if ("downlink_busy_share" in part) names.push("Busy", "Typical user's speed");
  return figures(
    ["", "Downlink", "Uplink"],
    names.map((name, index) => [name, down[index], up[index]]),
  );
}

function facts({ id, config, part, placed }) {
  const together = (other) => other.id !== id && other.config.x_m === config.x_m && other.config.y_m === config.y_m;
  const others = placed ? [...state.cells.values()].filter(together).map((other) => other.id) : [];
  const blocked = new Set(config.blocked_subchannels).size;
  const duplex = config.duplex === "half" ? "Half duplex" : "Full duplex";
  return note(
    part?.worst_neighbor && ["Worst neighbour: ", cellLink(part.worst_neighbor), ". "],
    blocked ? `${duplex}, ${count(blocked, "blocked subchannel")}. ` : `${duplex}. `,
    config.downlink_shape !== "free" && `Downlink shape: ${config.downlink_shape}. `,
    state.unguarded.has(id) && "It does not know its users' gains to the macro. ",
    !placed && "No position.",
    others.length > 0 && ["On one spot with ", someCells(others, NAMED_CELLS), "."],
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

const DISABLED = "It is out of plans and off the air. It keeps its config and its token.";
const IDLE = "It reports no users, so it takes no share of the limit. It gets power again once it has some.";
const IDLE_BUT_ON = "It reports no users. It is always on, so that phones can find it.";
const OFFLINE =
  "Its lease has run out, or its agent says that its radio is off. Check the alerts, its agent and its connection.";

function body(cell) {
  if (cell.disabled) return [why("Disabled", DISABLED), facts(cell)];
  const offline = state.offline.has(cell.id) && why("Offline", OFFLINE);
  if (cell.idle && cell.config.always_on) return [offline || why("Idle", IDLE_BUT_ON), numbers(cell), facts(cell)];
  if (cell.idle) return [offline || why("Idle", IDLE), facts(cell)];
  if (!cell.active) return [offline, why("Not in the plan", absence(cell)), facts(cell)];
  if (offline) return [offline, numbers(cell), facts(cell)];
  const title = `${cell.short ? "Short of its minimum because of" : "Limited by"} ${causeName(cell.part.limited_by)}`;
  const stale = state.stale.has(cell.id);
  const trials = trialsFor(cell).map(([label], index) => action("trial", label, label, index ? "" : "primary"));
  return [
    why(title, [cell.short && `It gets ${percent(cell.share)} of it. `, explanation(cell)]),
    stale ? why("Stale", absence(cell)) : trials.length > 0 && el("div", { class: "actions" }, trials),
    numbers(cell),
    facts(cell),
  ];
}

function controls({ id, disabled }) {
  const toggle = disabled ? action("enable", id, "Enable…", "primary") : action("disable", id, "Disable…", "");
  return el("div", { class: "actions" }, action("edit", id, "Edit…", ""), toggle);
}

function show() {
  const cell = state.status && settings() && selectedCell();
  const unknown = loaded() ? "This network has no such cell." : "Loading…";
  const missing = state.selected ? unknown : "Choose a cell to see what holds it back.";
  fill($("#detail-title"), state.selected ? cellName(state.selected) : "No cell chosen");
  fill($("#detail-tags"), cell && [cell === worstCell() && tag("unknown", "worst cell"), cellTags(cell)]);
  fill($("#detail-body"), cell ? [body(cell), mayChange() && controls(cell)] : note(missing));
}

export function startDetail() {
  let opener = null;
  onAction("cell", (id, button) => {
    if (!button.closest("#side")) opener = button;
    chooseCell(id);
    $("#detail-title").focus();
  });
  $("#side").addEventListener("keydown", ({ key }) => key === "Escape" && opener?.focus());
  onAction("trial", (chosen) => runWith(trialsFor(selectedCell()).find(([label]) => label === chosen)[1]));
  watch(["selected"], () => state.trial || $("#side").scrollTo(0, 0));
  watch(["selected", "cells", "status", "networks", "who"], show);
}
