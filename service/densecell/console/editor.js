// Editing one cell's config, and taking the cell out or back. Only the fields that were touched are sent.

import { ApiError } from "./api.js";
import { $, el, fill, onAction } from "./dom.js";
import { fieldName, itemsOf, orNone, toNumber, typedIn } from "./fields.js";
import { cellName, sentence } from "./format.js";
import { reviewPatch } from "./review.js";
import { state, watch } from "./state.js";

const dialog = $("#editor");
const form = $("#editor form");

const plain = { read: toNumber, show: String };
const optional = { read: (text, name) => (text ? orNone(text, name) : null), show: (value) => value ?? "none" };
const megabits = { read: (text, name) => toNumber(text || "0", name) * 1e6, show: (bps) => bps / 1e6 };
const oneOf = (...options) => ({ options, read: (text) => text, show: String });
const yesOrNo = { options: ["no", "yes"], read: (text) => text === "yes", show: (value) => (value ? "yes" : "no") };
const list = {
  read: (text, name) => (/^none$/i.test(text) ? [] : itemsOf(text).map((item) => toNumber(item, name))),
  show: (values) => values.join(", ") || "none",
};
const run = {
  read: (text, name) => (/^(all|)$/i.test(text) ? null : list.read(text, name)),
  show: (ends) => ends?.join(", ") ?? "all",
};

const FIELDS = {
  max_downlink_dbm: ["Downlink budget (dBm)", plain],
  max_uplink_dbm: ["Uplink budget (dBm)", optional],
  min_downlink_bps: ["Downlink minimum (Mbit/s)", megabits],
  min_uplink_bps: ["Uplink minimum (Mbit/s)", megabits],
  duplex: ["Duplex", oneOf("full", "half")],
  blocked_subchannels: ["Blocked subchannels, from 0", list],
  carrier_subchannels: ["Carrier: first and last subchannel", run],
  min_subchannel_dbm: ["Least per subchannel (dBm)", optional],
  max_subchannel_dbm: ["Most per subchannel (dBm)", optional],
  downlink_shape: ["Downlink shape", oneOf("free", "masked", "block", "carrier")],
  wideband_control: ["Wideband control", yesOrNo],
  always_on: ["Always on", yesOrNo],
  x_m: ["East of the macro (m)", optional],
  y_m: ["North of the macro (m)", optional],
};

let config = null; // as it was when the form opened

const shown = (name) => String(FIELDS[name][1].show(config[name]));

function labelled([name, [label, { options }]]) {
  const choices = options?.map((option) => el("option", {}, option));
  return el("label", {}, `${label} `, el(options ? "select" : "input", { name }, choices));
}

/** Returns whether the error was about a field of the form. */
function showError({ message = "", field } = {}) {
  const input = field && Object.hasOwn(FIELDS, fieldName(field)) ? form.elements[fieldName(field)] : null;
  for (const other of form.querySelectorAll("[name]")) other.setAttribute("aria-invalid", other === input);
  const text = input && `${FIELDS[input.name][0]}: ${message.replace(`${field}: `, "")}`;
  $("#editor-error").textContent = input ? sentence(text) : "";
  if (input) setTimeout(() => input.focus()); // once the preview has closed over it
  return input !== null;
}

function open(id) {
  ({ config } = state.cells.get(id));
  $("#editor-title").textContent = `Edit ${cellName(id).replace(/^Cell /, "cell ")}`;
  for (const name of Object.keys(FIELDS)) form.elements[name].value = shown(name);
  showError();
  dialog.showModal();
}

function submit() {
  showError();
  try {
    const typed = (name) => typedIn(form.elements[name]);
    const touched = Object.keys(FIELDS).filter((name) => typed(name) !== shown(name));
    const values = Object.fromEntries(touched.map((name) => [name, FIELDS[name][1].read(typed(name), name)]));
    const hooks = { applied: () => dialog.close(), refused: showError };
    reviewPatch($("#editor-title").textContent, { cells: { [config.id]: values } }, hooks);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    showError(error);
  }
}

export function startEditor() {
  fill($("#editor fieldset"), Object.entries(FIELDS).map(labelled));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
  $("#editor-cancel").addEventListener("click", () => dialog.close());
  onAction("edit", open);
  onAction("disable", (id) => reviewPatch(`Take ${id} off the air`, { cells: { [id]: { enabled: false } } }));
  onAction("enable", (id) => reviewPatch(`Put ${id} back on the air`, { cells: { [id]: { enabled: true } } }));
  watch(["network", "token"], () => dialog.close());
}
