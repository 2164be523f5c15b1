// Every change goes through here: a dry run is shown first, and the real call is refused if anything moved since.

import { ApiError, exchange, networkPath } from "./api.js";
import { $, announce, el, fill, note, p, strong, toned } from "./dom.js";
import { editsTable } from "./edits.js";
import { count, db, number, rate, sentence, signed } from "./format.js";
import { change, mayChange, state, watch } from "./state.js";

const TIMEOUT_S = 300; // the service gives up sooner
const MOST_AFFECTED = 3;
const MOVED = "Someone changed this network after the preview, so nothing was applied. Here is a new preview.";

const dialog = $("#review");
const button = $("#review-apply");
let proposal = null; // what is being reviewed; once previewed, it has the ETag

const difference = (value, show) => (value ? toned(value > 0 ? "good" : "bad", signed(value, show)) : "no change");

function prediction({ sum_rate_bps, cells_meeting_minimum, macro_headroom_db, cells }) {
  const item = (name, ...value) => el("li", {}, `${name}: `, value);
  const own = (cell) => item(cell.id, difference(cell.downlink_bps + cell.uplink_bps, rate));
  return el(
    "div",
    { class: "outcome" },
    el("h3", {}, "Predicted effect"),
    el(
      "ul",
      {},
      item("Sum rate", difference(sum_rate_bps, rate)),
      item("Minimums met", difference(cells_meeting_minimum, number)),
      macro_headroom_db !== null && item("Headroom at the macro", difference(Number(macro_headroom_db.toFixed(2)), db)),
      cells.slice(0, MOST_AFFECTED).map(own),
    ),
    cells.length > MOST_AFFECTED && note(`Those are the most affected of ${count(cells.length, "cell")}.`),
  );
}

function loosensLimit({ cell, field, before, after }) {
  if (cell !== null || field !== "macro_limit_dbm") return false;
  const at = (limit, index) => (Array.isArray(limit) ? limit[index] : limit) ?? Infinity;
  return state.status.macro_limit_dbm.some((_, index) => at(after, index) > at(before, index));
}

function describe({ changes, predicted, note: why }) {
  if (!changes.length) return p("Nothing would change: these settings are already in force.");
  return [
    editsTable(changes),
    changes.some(loosensLimit) && p(strong(toned("warn", "This lets the macro hear more interference than now."))),
    predicted && prediction(predicted),
    why && note(sentence(why)),
  ];
}

function show(body, problem = "") {
  fill($("#review-body"), body);
  $("#review-error").textContent = problem;
}

const send = ({ path, method, body }, query, ifMatch) =>
  exchange(path + query, { method, body, ifMatch, timeoutS: TIMEOUT_S });

async function preview(wanted, problem = "") {
  button.disabled = true;
  show(p("Working out what would change…"), problem);
  try {
    const { content, etag } = await send(wanted, "?dry_run=true");
    if (wanted !== proposal) return;
    wanted.etag = etag;
    button.disabled = !content.changes.length;
    show(describe(content), problem);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (wanted !== proposal) return;
    if (wanted.refused?.(error)) dialog.close();
    else show(null, sentence(`no preview: ${error.message}`));
  }
}

async function apply() {
  const wanted = proposal;
  button.disabled = true;
  try {
    const { content } = await send(wanted, "", wanted.etag);
    const done = [`Applied ${count(content.changes.length, "change")}.`, content.note && sentence(content.note)];
    change({ edits: state.edits + 1 });
    announce(done.filter(Boolean).join(" "));
    if (wanted === proposal) dialog.close();
    wanted.applied?.();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (wanted !== proposal) return;
    if (error.status === 412) return preview(wanted, MOVED);
    const unsure = error.status === 0 || error.status >= 500;
    const outcome = unsure ? "It may or may not have been applied; the events will tell" : "It was not applied";
    $("#review-error").textContent = sentence(`${outcome}: ${error.message}`);
    button.disabled = false;
  }
}

function review(title, wanted) {
  proposal = wanted;
  $("#review-title").textContent = title;
  if (!dialog.open) dialog.showModal();
  preview(wanted);
}

/** `hooks.applied` is called afterwards. `hooks.refused` may show an error itself, and then returns true. */
export const reviewPatch = (title, body, hooks = {}) =>
  review(title, { path: networkPath("/manifest"), method: "PATCH", body, ...hooks });

export const reviewRestore = (version) =>
  review(`Restore the settings of plan ${version}`, { path: networkPath(`/plans/${version}/restore`), method: "POST" });

export function startReview() {
  button.addEventListener("click", apply);
  $("#review-cancel").addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => dialog.open || (proposal = null));
  watch(["network", "token"], () => dialog.close());
  watch(["who"], () => mayChange() || dialog.close());
}
