// The cell table: searched, filtered and sorted as a whole, and shown a page at a time.

import { causeLabel } from "./causes.js";
import { loaded } from "./cells.js";
import { cellTags } from "./detail.js";
import { $, action, announce, cellLink, el, fill, onAction, toned } from "./dom.js";
import { clamp, number, percent } from "./format.js";
import { change, state, watch } from "./state.js";

const PAGE_ROWS = 10;
const collator = new Intl.Collator("en", { numeric: true });

const isServing = ({ id, active }) => active && !state.offline.has(id); // else its planned rates would mislead
const cause = (cell) => (isServing(cell) ? causeLabel(cell.part.limited_by) : null);
const share = (cell) => (isServing(cell) && Number.isFinite(cell.share) ? cell.share : null);
const rateColumn = (title, key) => ({
  title: `${title} (Mbit/s)`,
  numeric: true,
  value: (cell) => (isServing(cell) ? cell.part[key] : null),
  show: (cell) => (isServing(cell) ? number(cell.part[key] / 1e6, 1) : null),
});

// `value` is what a column sorts by; cells for which it is null come last.
const COLUMNS = [
  { title: "Cell", value: ({ id }) => id, show: ({ id }) => cellLink(id) },
  { title: "State, worst first", value: ({ rank }) => rank, show: cellTags },
  rateColumn("Downlink", "downlink_bps"),
  rateColumn("Uplink", "uplink_bps"),
  {
    title: "Of minimum",
    numeric: true,
    value: share,
    show: (cell) =>
      share(cell) === null ? null : cell.short ? toned("bad", percent(cell.share)) : percent(cell.share),
  },
  { title: "Limited by", value: cause, show: cause },
];

const FILTERS = {
  all: () => true,
  short: (cell) => cell.short,
  stale: ({ id }) => state.stale.has(id),
  unsettled: ({ id, disabled }) => state.unsettled.has(id) && !state.offline.has(id) && !disabled,
  offline: ({ id }) => state.offline.has(id),
  disabled: (cell) => cell.disabled,
  idle: (cell) => cell.idle,
  unguarded: ({ id }) => state.unguarded.has(id),
};

const view = { column: COLUMNS[1], descending: false, page: 0 };

function compare(first, second) {
  const [a, b] = [view.column.value(first), view.column.value(second)];
  if (a === null || b === null) return (a === null) - (b === null);
  return (typeof a === "string" ? collator.compare(a, b) : a - b) * (view.descending ? -1 : 1);
}

function list() {
  const text = $("#search").value.trim().toLowerCase();
  const matches = (cell) =>
    `${cell.id} ${cause(cell) ?? ""} ${cell.part?.limited_by ?? ""}`.toLowerCase().includes(text);
  const listed = [...state.cells.values()].filter(FILTERS[$("#show").value]).filter(matches).sort(compare);
  const same = listed.length === state.listed.length && listed.every((cell, index) => cell === state.listed[index]);
  if (!same) change({ listed });
  show();
}

function heading(column) {
  const order = column === view.column && (view.descending ? "descending" : "ascending");
  const attributes = { scope: "col", class: column.numeric && "number", "aria-sort": order };
  return el("th", attributes, action("sort", column.title, column.title, ""));
}

function row(cell) {
  // On a phone a row wraps onto several lines, and each value brings its column's title.
  const field = ({ numeric, show, title }, index) => {
    const attributes = { scope: !index && "row", class: numeric && "number", "data-title": index > 1 && title };
    return el(index ? "td" : "th", attributes, show(cell) ?? "–");
  };
  return el("tr", { "aria-current": cell.id === state.selected && "true" }, COLUMNS.map(field));
}

function show() {
  const total = state.listed.length;
  const lastPage = Math.max(0, Math.ceil(total / PAGE_ROWS) - 1);
  view.page = clamp(view.page, 0, lastPage);
  const first = view.page * PAGE_ROWS;
  const cells = state.listed.slice(first, first + PAGE_ROWS);
  const none = state.cells.size ? "No cell matches." : loaded() ? "This network has no cells yet." : "Loading…";
  fill($("#cells thead"), el("tr", {}, COLUMNS.map(heading)));
  fill($("#cells tbody"), cells.map(row));
  fill($("#page-range"), total ? `${number(first + 1)} to ${number(first + cells.length)} of ${number(total)}` : none);
  // Not `disabled`, which would drop the focus on the last page.
  $("#page-back").setAttribute("aria-disabled", view.page === 0);
  $("#page-on").setAttribute("aria-disabled", view.page === lastPage);
}

function turnTo(page) {
  view.page = page;
  list();
  announce($("#page-range").textContent);
}

function narrowTo(filter) {
  $("#show").value = filter;
  $("#search").value = "";
  view.page = 0;
  list();
}

export function startTable() {
  for (const input of [$("#search"), $("#show")]) input.addEventListener("input", () => turnTo(0));
  $("#page-back").addEventListener("click", () => turnTo(view.page - 1));
  $("#page-on").addEventListener("click", () => turnTo(view.page + 1));
  onAction("sort", (title) => {
    view.descending = title === view.column.title && !view.descending;
    view.column = COLUMNS.find((column) => column.title === title);
    turnTo(0);
  });
  onAction("list", (filter) => {
    narrowTo(filter);
    $("#cells-title").focus({ preventScroll: true });
    $("#cells").scrollIntoView({ block: "nearest" });
  });
  watch(["network"], () => narrowTo("all"));
  watch(["cells", "stale", "unsettled", "offline", "unguarded"], list);
  watch(["selected"], show);
}
