// The token and the chosen network and cell: where they come from, and where they are kept.

import { $, addressOf } from "./dom.js";
import { blankNetwork, change, state, watch } from "./state.js";

const TOKEN_KEY = "densecell-token";
const ADDRESS_DELAY_MS = 200;

let linked = false; // whether the address follows the chosen cell: not while the page only shows the worst one

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // storage is switched off, so the token lasts until the next reload
  }
}

function signIn(token) {
  if (!/^[!-~]+$/.test(token)) {
    signOut(token ? "That is not a token: tokens are printable ASCII without spaces." : "Enter a token.");
    return;
  }
  withStorage((storage) => storage.setItem(TOKEN_KEY, token));
  change({ token, refusal: "", ...(token !== state.token && { who: null }) });
}

export function signOut(refusal = "") {
  withStorage((storage) => storage.removeItem(TOKEN_KEY));
  const selected = linked ? state.selected : null; // a link to a cell outlasts a mistyped token
  change({ token: null, refusal, who: null, networks: null, link: "waiting", seenAt: null });
  change({ ...blankNetwork(), selected });
}

function writeAddress() {
  const fragment = state.network ? addressOf(state.network, linked && state.selected) : "";
  history.replaceState(null, "", location.pathname + fragment);
}

export function chooseNetwork(network) {
  if (network !== state.network) change({ network, seenAt: null, ...blankNetwork() });
  linked = false;
  writeAddress();
}

export function chooseCell(selected) {
  linked = true;
  change({ selected });
}

/** Takes `#token=…&network=…&cell=…`, and leaves all but the token in the address. */
function readFragment() {
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")); // base64 tokens hold "+"
  chooseNetwork(given.get("network") || state.network);
  if (given.get("cell")) {
    chooseCell(given.get("cell"));
    writeAddress();
  }
  const token = given.get("token") ?? withStorage((storage) => storage.getItem(TOKEN_KEY));
  if (token !== null) signIn(token.trim());
}

export function startSession() {
  const [form, input] = [$("#sign-in"), $("#token")];
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    signIn(input.value.trim());
    input.value = "";
  });
  $("#sign-out").addEventListener("click", () => signOut());
  addEventListener("hashchange", readFragment);
  // Browsers limit how often the address may change, and a held arrow key would pass that.
  let timer;
  watch(["selected"], () => {
    clearTimeout(timer);
    timer = setTimeout(writeAddress, ADDRESS_DELAY_MS);
  });
  watch(["token", "refusal"], () => {
    form.hidden = state.token !== null;
    $("#token-error").textContent = state.refusal;
    input.setAttribute("aria-invalid", Boolean(state.refusal));
    if (!form.hidden) input.focus();
  });
  readFragment();
}
