// A what-if's result. Every "before" is a fresh solve of the same reports, so drift is not credited to the change.

import { causeName } from "./causes.js";
import { DIRECTIONS } from "./cells.js";
import { $, action, announce, cellLink, el, figures, fill, note, p, strong, toned } from "./dom.js";
import { cellName, clock, count, db, extent, number, percent, rate, signed } from "./format.js";
import { mayChange, state, watch } from "./state.js";

const MOST_AFFECTED = 5;
const HEADINGS = ["Before", "After", "Change"];

const difference = (value, show) => (value ? toned(value > 0 ? "good" : "bad", signed(value, show)) : "none");
const comparison = (name, after, delta, show) => [name, show(after - delta), show(after), difference(delta, show)];

function verdict(part, body) {
  const config = { ...state.cells.get(part.id)?.config, ...body.cells[part.id] };
  const cause = `limited by ${causeName(part.limited_by)}`;
  if (!DIRECTIONS.some((way) => config[`min_${way}_bps`] > 0)) return `It would be ${cause}.`;
  return `It would ${part.meets_minimum ? "meet" : "be short of"} its minimum, ${cause}.`;
}

function ownChange({ plan, change }) {
  const part = plan.cells.find(({ id }) => id === state.selected);
  if (!part) return state.selected && note(`${cellName(state.selected)} is disabled or has no fresh report, so it was left out.`);
  const delta = change.cells.find(({ id }) => id === part.id) ?? { downlink_bps: 0, uplink_bps: 0 };
  const deltaBps = delta.downlink_bps + delta.uplink_bps;
  const beforeBps = part.downlink_bps + part.uplink_bps - deltaBps;
  const relative = beforeBps >= 1 ? ` (${percent(Math.abs(deltaBps) / beforeBps)})` : "";
  const effect = deltaBps
    ? `${deltaBps > 0 ? "gains" : "loses"} ${rate(Math.abs(deltaBps))}${relative}`
    : "keeps its rate";
  const row = (way) =>
    comparison(way === "uplink" ? "Uplink" : "Downlink", part[`${way}_bps`], delta[`${way}_bps`], rate);
  return el(
    "div",
    { class: "outcome" },
    el("h3", {}, `${cellName(part.id)} ${effect}`),
    !["idle", "disabled"].includes(part.limited_by) && p(verdict(part, state.trial.body)),
    figures(["", ...HEADINGS], DIRECTIONS.map(row)),
  );
}

function networkChange({ plan, change }) {
  const headroomDb = extent(plan.macro_use.map((use) => use.headroom_db))?.[0];
  const headroom =
    change.macro_headroom_db === null
      ? ["Headroom", "–", headroomDb === undefined ? "–" : db(headroomDb), "–"]
      : comparison("Headroom", headroomDb, change.macro_headroom_db, db);
  const met = plan.cells.filter((part) => part.meets_minimum).length;
  return figures(
    ["Network", ...HEADINGS],
    [
      comparison("Sum rate", plan.sum_rate_bps, change.sum_rate_bps, rate),
      comparison("Minimums met", met, change.cells_meeting_minimum, number),
      headroom,
    ],
  );
}

function mostAffected({ change }) {
  if (!change.cells.length) return p("No cell's rate changes.");
  const row = (cell) => [cellLink(cell.id), ...DIRECTIONS.map((way) => difference(cell[`${way}_bps`], rate))];
  const headings = [`Most affected of ${count(change.cells.length, "cell")}`, "Downlink", "Uplink"];
  return figures(headings, change.cells.slice(0, MOST_AFFECTED).map(row));
}

function show() {
  const { trial } = state;
  $("#trial").hidden = !trial;
  $("#trial").setAttribute("aria-busy", Boolean(trial?.running));
  if (!trial) return fill($("#trial-body"));
  const parts = trial.running
    ? p("Solving…")
    : [
        [ownChange, networkChange].map((describe) => describe(trial.result)),
        mayChange() && action("apply", "", "Apply…", "primary"),
        mostAffected(trial.result),
        "objective" in trial.body.network &&
          trial.result.plan.solver !== "joint" &&
          note("Only joint plans for an objective. With this solver it changes how each cell shares among its users."),
        note(`“Before” is a fresh solve at ${clock(trial.at)}, not the published plan.`),
      ];
  return fill($("#trial-body"), p("With ", strong(trial.title), ":"), parts);
}

function bringForward() {
  const { trial } = state;
  if (!trial) return;
  const own = $("#trial h3")?.textContent ?? "";
  announce(trial.running ? "Solving the what-if." : `The what-if result is ready. ${own}`);
  if (trial.running || trial.reveal) ($("#trial .outcome") ?? $("#trial")).scrollIntoView({ block: "nearest" });
}

export function startTrial() {
  watch(["trial", "selected", "who"], show);
  watch(["trial"], bringForward);
}
