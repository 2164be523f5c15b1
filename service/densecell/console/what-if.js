// The what-if form: from its fields to a request, and from an error back to the field that caused it.

import { ApiError, call, networkPath } from "./api.js";
import { $, el, onAction } from "./dom.js";
import { fieldName, itemsOf, orNone, refusal, toNumber, typedIn } from "./fields.js";
import { dbm, limit, rate, sentence } from "./format.js";
import { reviewPatch } from "./review.js";
import { change, settings, state, watch } from "./state.js";

const TIMEOUT_S = 300; // the service gives up sooner
const LIMIT_UNITS = { shift: "Change (dB)", set: "Limit (dBm), one or a list", none: "No limit at all" };

const form = $("#what-if");
const fields = form.elements;
const errorLine = $("#what-if-error");

const typed = (name) => typedIn(fields[name]);

const power = (name) => ({ read: orNone, say: (value) => `${name} ${value === null ? "none" : dbm(value)}` });
const minimum = (way) => ({
  read: (text, name) => toNumber(text, name) * 1e6,
  say: (value) => `${way} minimum ${rate(value)}`,
  hint: (bps) => bps / 1e6,
});
const choice = (say) => ({ read: (text) => text, say });

const NETWORK_FIELDS = {
  solver: choice((name) => `solver ${name}`),
  objective: choice((name) => `objective ${name}`),
  link_model: choice((name) => `${name} links`),
};
const CELL_FIELDS = {
  duplex: choice((name) => `${name} duplex`),
  max_downlink_dbm: power("downlink budget"),
  max_uplink_dbm: power("uplink budget"),
  min_downlink_bps: minimum("downlink"),
  min_uplink_bps: minimum("uplink"),
  downlink_shape: choice((name) => `downlink shape ${name}`),
  min_subchannel_dbm: power("least power per subchannel"),
  max_subchannel_dbm: power("most power per subchannel"),
};

// A change is [field, value, words].

function changesIn(kinds) {
  const filled = Object.entries(kinds).filter(([name]) => typed(name));
  return filled.map(([name, { read, say }]) => {
    const value = read(typed(name), name);
    return [name, value, say(value)];
  });
}

function limitChanges() {
  const [name, mode] = ["macro_limit_dbm", fields.limit_mode.value];
  if (mode === "none") return [[name, null, "no macro limit"]];
  if (!typed(name)) return [];
  if (mode === "set") {
    const values = itemsOf(typed(name)).map((text) => orNone(text, name));
    return [[name, values.length === 1 ? values[0] : values, `macro limit ${limit(values)}`]];
  }
  const stepDb = toNumber(typed(name), name);
  const presentDbm = state.status.macro_limit_dbm;
  if (presentDbm.every((value) => value === null)) throw refusal(name, "there is no limit to change; choose “Set to”");
  const shifted = presentDbm.map((value) => (value === null ? null : Number((value + stepDb).toFixed(9))));
  const words = `macro limit ${stepDb < 0 ? "lowered" : "raised"} by ${Math.abs(stepDb)} dB to ${limit(shifted)}`;
  return [[name, new Set(shifted).size === 1 ? shifted[0] : shifted, words]];
}

function readForm() {
  const [network, own, cell] = [
    [...changesIn(NETWORK_FIELDS), ...limitChanges()],
    changesIn(CELL_FIELDS),
    typed("cell"),
  ];
  if (!network.length && !own.length) throw refusal(null, "fill in at least one field");
  if (own.length && !cell) throw refusal("cell", "name the cell that these values are for");
  const words = (changes) => changes.map((one) => one[2]).join(", ");
  return {
    body: { network: Object.fromEntries(network), cells: own.length ? { [cell]: Object.fromEntries(own) } : {} },
    title: [words(network), own.length && `${words(own)} for ${cell}`].filter(Boolean).join("; "),
  };
}

/** The input for a field's name or path. */
function inputFor(path) {
  if (path === `cells.${typed("cell")}`) return fields.cell;
  const name = fieldName(path);
  return form.querySelector(`[name="${CSS.escape(name)}"]`) ?? (path.startsWith("cells") ? fields.cell : null);
}

function clearError() {
  $("#field-error")?.remove();
  errorLine.textContent = "";
  for (const name of ["aria-invalid", "aria-describedby"]) form.querySelector(`[${name}]`)?.removeAttribute(name);
}

/** Returns the element to bring the operator to. */
function showError({ message, field }) {
  const input = field && inputFor(field);
  const reason = input ? message.replace(`${field}: `, "") : message;
  if (!input) return Object.assign(errorLine, { textContent: sentence(reason) });
  const label = input.closest("label");
  if (input.closest("details")) input.closest("details").open = true;
  const endOfRow = label.matches(":nth-of-type(odd)") ? (label.nextElementSibling ?? label) : label;
  endOfRow.after(el("p", { id: "field-error", class: "error", role: "alert" }, sentence(reason)));
  input.setAttribute("aria-invalid", "true");
  input.setAttribute("aria-describedby", "field-error");
  return input;
}

async function run() {
  if (state.trial?.running) return;
  const origin = document.activeElement;
  let trial = state.trial;
  clearError();
  try {
    const { body, title } = readForm();
    change({ trial: (trial = { title, running: true }) });
    const result = await call(networkPath("/what-if"), { body, timeoutS: TIMEOUT_S });
    if (state.trial !== trial) return; // cleared, or another network was chosen
    change({ trial: { title, body, result, at: new Date(), reveal: document.activeElement === origin } });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (state.trial !== trial) return;
    change({ trial: null });
    const place = showError(error);
    if (document.activeElement !== origin) return;
    place.focus({ preventScroll: true });
    requestAnimationFrame(() => ($("#field-error") ?? place).scrollIntoView({ block: "nearest" }));
  }
}

/** Shows the present values as hints. It never touches what was typed. */
function showPresent() {
  const [network, config] = [settings(), state.cells.get(typed("cell"))?.config];
  for (const [kinds, present] of [
    [NETWORK_FIELDS, network],
    [CELL_FIELDS, config],
  ]) {
    for (const [name, { hint = (value) => value ?? "none" }] of Object.entries(kinds)) {
      const text = present ? `now ${hint(present[name])}` : "";
      if (!fields[name].options) fields[name].placeholder = text;
      else if (fields[name].options[0].text !== text) fields[name].options[0].text = text;
    }
  }
  const mode = fields.limit_mode.value;
  $("#limit-unit").textContent = LIMIT_UNITS[mode];
  fields.macro_limit_dbm.disabled = mode === "none";
  const hints = { shift: "such as 3", set: `now ${limit(network?.macro_limit_dbm)}`, none: "" };
  fields.macro_limit_dbm.placeholder = hints[mode];
}

function setFields(values) {
  form.reset();
  for (const [name, value] of Object.entries({ cell: state.selected ?? "", ...values })) fields[name].value = value;
  const more = form.querySelector("details");
  more.open = [...more.querySelectorAll("[name]")].some(({ value }) => value);
  clearError();
  showPresent();
}

/** Fills in the form and runs it, so that the operator sees what was tried and can vary it. */
export function runWith(values) {
  change({ trial: null });
  setFields(values);
  run();
}

function clear() {
  setFields({});
  change({ trial: null });
}

export function startWhatIf() {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
  form.addEventListener("input", showPresent);
  $("#what-if-clear").addEventListener("click", clear);
  onAction("apply", () => reviewPatch("Apply this what-if", state.trial.body, { applied: clear }));
  watch(["network", "token"], clear);
  watch(["selected"], () => {
    if (!Object.keys(CELL_FIELDS).some(typed)) fields.cell.value = state.selected ?? "";
  });
  watch(["selected", "networks", "cells"], showPresent);
}
