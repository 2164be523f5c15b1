// What the operator should look at now: the page's own troubles first, then the service's alerts.

import { $, el, fill, someCells, strong } from "./dom.js";
import { clock, sentence } from "./format.js";
import { state, watch } from "./state.js";

const NAMED_CELLS = 8;
const URGENT = ["macro_over_limit", "macro_cuts_not_helping", "planning_failed"];

const banner = (tone, title, ...text) => el("p", { class: tone }, strong(title), " ", text);

function fromService({ kind, detail, cells }) {
  const named = cells.length > 0 && [cells.length === 1 ? " Cell: " : " Cells: ", someCells(cells, NAMED_CELLS), "."];
  const tone = URGENT.includes(kind) ? "bad" : "warn";
  return banner(tone, sentence(kind.replaceAll("_", " ")), sentence(detail), named);
}

function banners() {
  const { link, status, seenAt } = state;
  if (link === "down") {
    const shown = status ? ` What is shown is from ${clock(seenAt)} and may no longer be true.` : "";
    return banner("bad", `The service is unreachable: ${state.linkProblem}.`, `Trying again.${shown}`);
  }
  return [
    status?.alerts.map(fromService),
    state.loadProblem && banner("warn", "Some of this page may be out of date:", `${state.loadProblem}.`),
    state.downloadProblem && banner("warn", "The download failed:", `${state.downloadProblem}.`),
  ];
}

export function startAlerts() {
  const keys = ["token", "link", "linkProblem", "status", "loadProblem", "downloadProblem"];
  watch(keys, () => fill($("#alerts"), state.token !== null && banners()));
}
