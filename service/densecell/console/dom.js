// Building and updating the page. Strings only ever become text nodes.

import { number } from "./format.js";
import { state } from "./state.js";

export const $ = (selector) => document.querySelector(selector);

const absent = (value) => value === null || value === undefined || value === false;

export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (!absent(value)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => !absent(child)));
  return node;
}

export const p = (...children) => el("p", {}, children);
export const strong = (...children) => el("strong", {}, children);
export const note = (...children) => el("p", { class: "muted" }, children);
export const tag = (tone, text) => el("span", { class: `tag ${tone}` }, text);
export const toned = (tone, text) => el("span", { class: `toned ${tone}` }, text);

/** A button for `onAction`. It holds no listener, so that `fill` can reuse it for another action. */
export const action = (name, value, label, look = "link") =>
  el("button", { type: "button", class: look, "data-action": name, "data-value": value }, label);

/** An address to share. It never holds the token. */
export const addressOf = (network, cell) => `#${new URLSearchParams({ network, ...(cell && { cell }) })}`;

export const cellLink = (id) =>
  el("a", { href: addressOf(state.network, id), "data-action": "cell", "data-value": id }, id);
export const joined = (items) => items.map((item, index) => [index ? ", " : null, item]);

/** Links to the first few cells, and a count of the rest that opens the table's `filter`, if it has one. */
export function someCells(ids, named, filter) {
  const rest = `${number(ids.length - named)} more`;
  const more = ids.length > named && [" and ", filter ? action("list", filter, rest) : rest];
  return [joined(ids.slice(0, named).map(cellLink)), more];
}

export function onAction(name, react) {
  document.addEventListener("click", (event) => {
    const button = event.target.closest(`[data-action="${name}"]`);
    if (!button || (button.href && (event.ctrlKey || event.metaKey || event.shiftKey))) return; // opens a new tab
    event.preventDefault();
    react(button.dataset.value, button);
  });
}

/** A small table whose first column names each row. */
export function figures(headings, rows) {
  const heading = (text) => el(text ? "th" : "td", { scope: text ? "col" : null }, text);
  const row = ([name, ...values]) =>
    el(
      "tr",
      {},
      el("th", { scope: "row" }, name),
      values.map((value) => el("td", {}, value)),
    );
  const head = el("thead", {}, el("tr", {}, headings.map(heading)));
  return el("table", { class: "figures" }, head, el("tbody", {}, rows.map(row)));
}

/** Gives `parent` these children by changing only what differs, which keeps focus, scroll and selected text. */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) ? { ...document.activeElement.dataset } : {};
  patchChildren(parent, el("div", {}, children));
  if (!focused.action) return;
  const same = ({ dataset }) => dataset.action === focused.action && dataset.value === focused.value;
  if (same(document.activeElement)) return;
  [...parent.querySelectorAll("[data-action]")].find(same)?.focus({ preventScroll: true });
}

function patchChildren(parent, model) {
  const wanted = [...model.childNodes];
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (present.nodeName !== node.nodeName) present.replaceWith(node);
    else if (!present.isEqualNode(node)) patch(present, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function patch(present, model) {
  if (present.nodeType === Node.TEXT_NODE) {
    present.data = model.data;
    return;
  }
  for (const name of present.getAttributeNames()) if (!model.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of model.attributes) present.setAttribute(name, value);
  patchChildren(present, model);
}

/** For screen readers: the outcome of something that the operator just did. */
export function announce(text) {
  $("#announcer").textContent = text;
}
