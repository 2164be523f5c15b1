// Changes to settings as people read them: in a preview, and in the events.

import { cellLink, el, figures, note } from "./dom.js";
import { dbm, limit, number, rate } from "./format.js";

const SHOWN_EDITS = 30;

function valueText(field, value) {
  if (value === null || value === undefined || value.length === 0) return "none";
  if (field === "macro_limit_dbm") return limit(value);
  if (typeof value === "number" && field.endsWith("_dbm")) return dbm(value);
  if (typeof value === "number" && field.endsWith("_bps")) return rate(value);
  return Array.isArray(value) ? value.join(", ") : String(value);
}

/** Before and after. Where rounding would hide the difference, they are given in full. */
export function sides({ field, before, after }) {
  if (field === null) return [before, after].map((whole) => (whole === null ? "absent" : "present"));
  const texts = [before, after].map((value) => valueText(field, value));
  return texts[0] === texts[1] ? [before, after].map((value) => JSON.stringify(value).replaceAll(",", ", ")) : texts;
}

export const subject = ({ cell, field }, name = cellLink) => [
  cell === null ? field === null && "the network" : [name(cell), " "],
  field !== null && el("code", {}, field),
];

export function editsTable(edits) {
  const row = (edit) => [subject(edit, (id) => id), ...sides(edit)];
  const more = edits.length > SHOWN_EDITS && note(`And ${number(edits.length - SHOWN_EDITS)} more.`);
  return [figures(["Setting", "Now", "After"], edits.slice(0, SHOWN_EDITS).map(row)), more];
}

/** The body of a what-if or a manifest's PATCH that gives each edit's field the value on that `side`. */
export function patchOf(edits, side) {
  const values = (cell) => Object.fromEntries(edits.filter((e) => e.cell === cell).map((e) => [e.field, e[side]]));
  const cells = [...new Set(edits.map(({ cell }) => cell))].filter((cell) => cell !== null);
  return { network: values(null), cells: Object.fromEntries(cells.map((cell) => [cell, values(cell)])) };
}
