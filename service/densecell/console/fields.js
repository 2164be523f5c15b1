// From what is typed in a form to the API's values.

import { ApiError } from "./api.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i;

export const typedIn = (input) => input.value.trim().replaceAll("−", "-");
export const refusal = (name, reason) => new ApiError(422, reason, name);
export const itemsOf = (text) => text.match(/[^\s,;[\]]+/g) ?? [];

export function toNumber(text, name) {
  if (!NUMBER.test(text)) throw refusal(name, `“${text}” is not a number such as 12 or -3.5`);
  return Number(text);
}

export const orNone = (text, name) => (/^(none|null)$/i.test(text) ? null : toNumber(text, name));

/** The last part of a path such as `cells.a.b.max_uplink_dbm` or `network.macro_limit_dbm[3]`. */
export const fieldName = (path) =>
  path
    .replace(/\[\d+\]$/, "")
    .split(".")
    .pop();
