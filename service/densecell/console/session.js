// The operator's token and the chosen network: where they come from, and where they are kept.

import { $ } from "./dom.js";
import { blankNetwork, change, state, watch } from "./state.js";

const TOKEN_KEY = "densecell-token";

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // storage is switched off, so the token lasts until the next reload
  }
}

function signIn(token) {
  if (!/^[!-~]+$/.test(token)) {
    signOut(token ? "That is not a token: tokens are printable ASCII without spaces." : "Enter the operator's token.");
    return;
  }
  withStorage((storage) => storage.setItem(TOKEN_KEY, token));
  change({ token, refusal: "" });
}

export function signOut(refusal = "") {
  withStorage((storage) => storage.removeItem(TOKEN_KEY));
  change({ token: null, refusal, networks: null, link: "waiting", seenAt: null, ...blankNetwork() });
}

export function chooseNetwork(network) {
  if (network !== state.network) change({ network, seenAt: null, ...blankNetwork() });
  history.replaceState(null, "", location.pathname + (network ? `#network=${encodeURIComponent(network)}` : ""));
}

/** Takes `#token=…&network=…`, and leaves only the network in the address. */
function readFragment() {
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")); // base64 tokens hold "+"
  chooseNetwork(given.get("network") || state.network);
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
  watch(["token", "refusal"], () => {
    form.hidden = state.token !== null;
    $("#token-error").textContent = state.refusal;
    input.setAttribute("aria-invalid", Boolean(state.refusal));
    if (!form.hidden) input.focus();
  });
  readFragment();
}
