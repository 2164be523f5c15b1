// Sum rate over the kept plan versions, why each was published, and the way back to one.

import { Chart, HOVER } from "./chart.js";
import { COLOURS } from "./colours.js";
import { $, el, fill, onAction } from "./dom.js";
import { clamp, clock, extent, number, rate, unitFor } from "./format.js";
import { reviewRestore } from "./review.js";
import { mayChange, state, watch } from "./state.js";

let pointedVersion = null;

const pointed = () => state.history.find(({ version }) => version === pointedVersion) ?? state.history.at(-1);

const describe = (plan) =>
  `Plan ${plan.version} at ${clock(plan.created_at)}: ${rate(plan.sum_rate_bps)} by ${plan.solver}, ` +
  `${number(plan.cells_meeting_minimum)} of ${number(plan.cells)} minimums met. Published: ${plan.reason}.`;

function draw(chart) {
  const { history } = state;
  fill($("#history .readout"), history.length > 0 && describe(pointed()));
  if (!history.length) {
    chart.message("No plan yet");
    return;
  }
  const highestBps = extent(history.map((plan) => plan.sum_rate_bps))[1] || 1e6;
  const [divisor, unit] = unitFor(highestBps);
  const [first, last] = [history[0].version, history.at(-1).version];
  chart.frame();
  chart.axes(
    { title: "Plan (version)", range: [first - 0.5, last + 0.5], whole: true },
    { title: `Sum rate (${unit})`, range: [0, (1.1 * highestBps) / divisor] },
  );
  const point = (plan) => [chart.x(plan.version), chart.y(plan.sum_rate_bps / divisor)];
  chart.line(history.map(point), COLOURS.accent, 2);
  for (const plan of history) {
    chart.pen.fillStyle = plan === pointed() ? COLOURS.ink : COLOURS.accent;
    chart.pen.beginPath();
    chart.pen.arc(...point(plan), plan === pointed() ? 5 : history.length > 40 ? 1 : 3, 0, 2 * Math.PI);
    chart.pen.fill();
  }
}

/** The choice stays while new plans come in. */
function showVersions() {
  const [select, versions] = [$("#restore select"), state.history.toReversed()];
  const chosen = versions.find(({ version }) => String(version) === select.value) ?? versions[1] ?? versions[0];
  const option = ({ version, created_at }) => el("option", { value: version }, `plan ${version}, ${clock(created_at)}`);
  $("#restore").hidden = !mayChange() || !chosen;
  fill(select, versions.map(option));
  if (chosen) select.value = chosen.version;
}

export function startHistory() {
  const chart = new Chart($("#history canvas"), ["history"], draw);
  const pointAt = (version) => {
    pointedVersion = version;
    chart.redraw();
  };
  chart.onPointer(HOVER, (place) => pointAt(place && Math.round(place[0])));
  chart.onArrow((across) => {
    pointAt(clamp(pointed().version + across, state.history[0].version, state.history.at(-1).version));
    return describe(pointed());
  });
  chart.canvas.addEventListener("blur", () => pointAt(null));
  chart.onPointer(["click"], (place) => place && ($("#restore select").value = pointed().version));
  $("#restore button").addEventListener("click", () => reviewRestore($("#restore select").value));
  onAction("restore", reviewRestore);
  watch(["history", "who"], showVersions);
  watch(["network"], () => pointAt(null));
}
