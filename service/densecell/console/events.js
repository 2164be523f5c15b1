// Who changed what, and when alerts began and ended. A change of settings can be undone from here.

import { $, action, el, fill, note, onAction, p, someCells, strong, tag } from "./dom.js";
import { patchOf, sides, subject } from "./edits.js";
import { clock, number, sentence } from "./format.js";
import { reviewPatch } from "./review.js";
import { change, mayChange, state, watch } from "./state.js";

const SHOWN_EDITS = 4;
const NAMED_CELLS = 4;
const ALERT_TAGS = { alert_started: ["warn", "alert"], alert_ended: ["good", "over"] };

function when(at) {
  const day = new Date(at).toDateString() !== new Date().toDateString();
  const date = day && `${new Date(at).toLocaleDateString("en-GB", { dateStyle: "medium" })}, `;
  return el("time", { datetime: at, class: "muted" }, date, clock(at));
}

/** Only where the event holds the old value of everything that it changed. */
const canUndo = ({ changes, more_changes }) =>
  changes.length > 0 && !more_changes && changes.every(({ field }) => field !== null);

function wayBack(event) {
  if (canUndo(event)) return action("undo", event.id, "Undo…", "");
  const kept = state.history.some(({ version }) => version === event.plan_version);
  const hasSettings = event.more_changes > 0 || event.changes.some(({ field }) => field !== null);
  return kept && hasSettings && action("restore", event.plan_version, `Restore plan ${event.plan_version}…`, "");
}

function item(event) {
  const edits = event.changes.filter(({ field }) => field !== null);
  const line = (edit) => note(subject(edit), ": ", sides(edit).join(" → "));
  const more = Math.max(0, edits.length - SHOWN_EDITS) + event.more_changes;
  const who = ALERT_TAGS[event.action] ? tag(...ALERT_TAGS[event.action]) : strong(event.by ?? "the service");
  const what = [
    p(who, " ", sentence(event.detail)),
    edits.slice(0, SHOWN_EDITS).map(line),
    more > 0 && note(`And ${number(more)} more.`),
    !edits.length && event.cells.length > 0 && note(someCells(event.cells, NAMED_CELLS)),
  ];
  return el("li", {}, when(event.at), el("div", {}, what), mayChange() && wayBack(event));
}

function show() {
  const { events, eventCursors } = state;
  fill($("#events ol"), events?.items.map(item));
  fill($("#events-note"), !events ? "Loading…" : !events.items.length && "Nothing has happened yet.");
  $("#events-newer").setAttribute("aria-disabled", !eventCursors.length);
  $("#events-older").setAttribute("aria-disabled", !events?.next_cursor);
}

export function startEvents() {
  $("#events-newer").addEventListener("click", () => change({ eventCursors: state.eventCursors.slice(0, -1) }));
  $("#events-older").addEventListener("click", () => {
    const cursor = state.events?.next_cursor;
    if (cursor && cursor !== state.eventCursors.at(-1)) change({ eventCursors: [...state.eventCursors, cursor] });
  });
  onAction("undo", (id) => {
    const event = state.events.items.find((one) => String(one.id) === id);
    reviewPatch(`Undo the change of ${clock(event.at)} by ${event.by}`, patchOf(event.changes, "before"));
  });
  watch(["events", "eventCursors", "who", "history"], show);
}
