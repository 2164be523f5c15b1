// Around the dashboard: the top bar, and what stands in for it when there is nothing to show.

import { call, networkPath } from "./api.js";
import { $, el, fill, p, tag } from "./dom.js";
import { count, limit, scaled } from "./format.js";
import { chooseNetwork } from "./session.js";
import { change, settings, state, watch } from "./state.js";

const LINK_TAGS = { live: ["good", "Live"], waiting: ["unknown", "Connecting"], down: ["bad", "Unreachable"] };
const FIRST_STEPS = `densecell scenario > snapshot.json
curl -X PUT --data-binary @snapshot.json \\
  -H "Authorization: Bearer $DENSECELL_OPERATOR_TOKEN" \\
  ${new URL("v1/networks/campus/snapshot", location.href)}`;

function showBar() {
  const network = settings();
  const options = (state.networks ?? []).map(({ id }) => el("option", { value: id }, id));
  $("#network-choice").hidden = !options.length;
  fill($("#network"), !network && el("option", { value: "", disabled: "" }, "Choose"), options);
  if ($("#network").value !== network?.id) $("#network").value = network?.id ?? "";
  const facts = network && [
    count(network.subchannels, "subchannel"),
    scaled(network.bandwidth_hz, "Hz"),
    `macro limit ${limit(network.macro_limit_dbm)}`,
    `solver ${network.solver_plugin ?? network.solver}`,
    network.objective === "proportional_fair" && "fair",
    `${network.link_model} links`,
  ];
  fill($("#settings"), facts?.filter(Boolean).join(" · "));
  document.title = network ? `${network.id} · densecell` : "densecell";
}

function vacancy() {
  const title = (text) => el("h2", {}, text);
  if (state.link === "down") return [title("Waiting for the service"), p("This page carries on when it answers.")];
  if (state.networks?.length === 0) {
    const how = p("Load a snapshot, and it appears here by itself. For example, one from the channel model:");
    return [title("No network yet"), how, el("pre", {}, FIRST_STEPS)];
  }
  if (!state.networks || settings() || state.network === null) return title("Loading…");
  return [title(`There is no network “${state.network}”`), p("Choose another above, or wait for it to be created.")];
}

function showPage() {
  const signedIn = state.token !== null;
  const ready = signedIn && state.status !== null;
  $("#session").hidden = !signedIn;
  $("#download").hidden = !state.status?.plan;
  $("#dashboard").hidden = !ready;
  $("#dashboard").classList.toggle("outdated", state.link === "down");
  $("#vacant").hidden = !signedIn || ready;
  fill($("#link"), tag(...LINK_TAGS[state.link]));
  fill($("#who"), state.who && [...new Set([state.who.name, state.who.role])].join(", "));
  fill($("#vacant"), vacancy());
}

async function downloadPlan() {
  const { version } = state.plan ?? state.status.plan;
  const name = `${state.network}-plan-${version}.csv`;
  try {
    const href = URL.createObjectURL(await call(networkPath(`/plans/${version}`), { accept: "text/csv" }));
    el("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    change({ downloadProblem: null });
  } catch (error) {
    change({ downloadProblem: error.message });
  }
}

export function startShell() {
  $("#network").addEventListener("change", ({ target }) => chooseNetwork(target.value));
  $("#download").addEventListener("click", downloadPlan);
  watch(["networks", "network"], showBar);
  watch(["token", "who", "link", "status", "networks", "network"], showPage);
}
