// A cell's `limited_by` in plain words, and the what-ifs that would test it.

import { DIRECTIONS, totalDbm } from "./cells.js";
import { cellLink } from "./dom.js";
import { number } from "./format.js";
import { settings, state } from "./state.js";

const STEP_DB = 3;
const SPENT_DB = 0.1;

const usedDbm = (cell, way) => totalDbm(cell.part[`${way}_dbm`]);

const spareDb = (cell, way) => (cell.config[`max_${way}_dbm`] ?? Infinity) - (usedDbm(cell, way) ?? -Infinity);
const spendsBudget = (cell) => DIRECTIONS.some((way) => spareDb(cell, way) < SPENT_DB);
function allBlocked({ config, part }) {
  const [first, last] = config.carrier_subchannels ?? [0, part.downlink_dbm.length - 1];
  return new Set(config.blocked_subchannels.filter((n) => n >= first && n <= last)).size > last - first;
}

/** Whether the plan comes near what it may put on the macro. If not, a higher limit changes nothing. */
function limitBinds() {
  const aimDb = settings().macro_margin_db + Math.max(0, ...state.status.macro_correction_db);
  return (state.status.planned_headroom_db ?? Infinity) < aimDb + STEP_DB;
}

const limitCaps = (cell) => limitBinds() && !spendsBudget(cell);

function budgetUse(cell) {
  const way = DIRECTIONS.find((way) => usedDbm(cell, way) !== null && cell.config[`max_${way}_dbm`] !== null);
  if (!way) return "The plan gives it no power at all";
  return spareDb(cell, way) < SPENT_DB
    ? `It spends its whole ${way} budget`
    : `It sends ${number(spareDb(cell, way), 1)} dB under its ${way} budget`;
}

function macroExplanation(cell) {
  const { x_m, y_m } = cell.config;
  return [
    `${budgetUse(cell)}, because more would take too much of the interference that the macro allows.`,
    cell.placed && ` It stands ${number(Math.hypot(x_m, y_m))}\u00a0m from the macro.`,
    state.plan.solver === "wadpa" && " Under wadpa, each cell on a subchannel gets an equal share of the limit.",
  ];
}

function budgetExplanation(cell) {
  if (allBlocked(cell)) return "Every subchannel is blocked for it, so it cannot spend its budget anywhere.";
  return `More power would help it most, and its own budget is the cap. ${budgetUse(cell)}.`;
}

function backgroundExplanation(cell) {
  return [
    "The macro's own signal, or other background, drowns its links. Shielding or moving the cell would help.",
    limitCaps(cell) && ` ${budgetUse(cell)}, since the macro limit keeps its power down.`,
  ];
}

function neighborExplanation({ part }) {
  const worst = part.worst_neighbor !== null && [" The worst is ", cellLink(part.worst_neighbor), "."];
  return ["Other cells on the same subchannels cost it most, by interfering or by making it give way.", worst];
}

const CAUSES = {
  macro_limit: { name: "the macro limit", explain: macroExplanation, trials: ["limit", "solver"] },
  power_budget: { name: "the power budget", explain: budgetExplanation, trials: ["budget", "limit"] },
  neighbors: { name: "neighbours", explain: neighborExplanation, trials: ["neighbor", "solver", "limit"] },
  self_interference: {
    name: "self-interference",
    explain: () =>
      "Its own transmitter leaks into its receiver, which more power cannot cure. Better cancellation would.",
    trials: ["duplex", "solver", "limit"],
  },
  noise: {
    name: "noise",
    explain: (cell) =>
      `Its users hear it so weakly that even its full budget leaves them near the noise floor. ${budgetUse(cell)}.`,
    trials: ["budget", "limit"],
  },
  background: {
    name: "the macro's signal",
    explain: backgroundExplanation,
    trials: ["limit"],
  },
  link_model: {
    name: "the radio's top rate",
    explain: () =>
      `Its links already carry the most that ${settings().link_model} radios can, so more power would add nothing. ` +
      "Only more subchannels, or full duplex, would.",
    trials: ["fullDuplex"],
  },
  demand: {
    name: "its users' demand",
    explain: () => "It carries all that its users want, with time to spare.",
    trials: [],
  },
  shape: {
    name: "the power shape",
    explain: () => "Its radio allows only some powers: see its downlink shape and its least and most per subchannel.",
    trials: ["shape"],
  },
};

/** A cell's budgets, each `stepDb` from what `baseDbm` gives for that direction. */
function budgets(cell, baseDbm, stepDb) {
  const ways = DIRECTIONS.filter((way) => baseDbm(way) !== null);
  const entries = ways.map((way) => [`max_${way}_dbm`, Number((baseDbm(way) + stepDb).toFixed(1))]);
  return ways.length > 0 && { cell: cell.id, ...Object.fromEntries(entries) };
}

// Each gives a label and the what-if form's values, or nothing where it does not apply.
const TRIALS = {
  limit: (cell) =>
    state.status.macro_limit_dbm.some((limit) => limit !== null) &&
    (cell.part.limited_by === "macro_limit" || limitCaps(cell)) && [
      `Try ${STEP_DB} dB more macro limit`,
      { limit_mode: "shift", macro_limit_dbm: STEP_DB },
    ],
  budget: (cell) =>
    !allBlocked(cell) &&
    (spendsBudget(cell) || !limitBinds()) && [
      `Try ${STEP_DB} dB more budget`,
      budgets(cell, (way) => cell.config[`max_${way}_dbm`], STEP_DB),
    ],
  duplex: (cell) => cell.config.duplex === "full" && ["Try half duplex", { cell: cell.id, duplex: "half" }],
  fullDuplex: (cell) =>
    cell.config.duplex === "half" &&
    cell.config.max_uplink_dbm !== null && ["Try full duplex", { cell: cell.id, duplex: "full" }],
  shape: (cell) => [
    "Try it with any power",
    { cell: cell.id, downlink_shape: "free", min_subchannel_dbm: "none", max_subchannel_dbm: "none" },
  ],
  neighbor: (cell) => {
    const other = state.cells.get(cell.part.worst_neighbor);
    // From the power that it uses, which can be far under its budget.
    const values = other?.part && budgets(other, (way) => usedDbm(other, way), -STEP_DB);
    return values && [`Try ${STEP_DB} dB less from ${other.id}`, values];
  },
  solver: () => {
    if (settings().solver !== "joint") return ["Try the joint solver", { solver: "joint" }];
    return settings().objective === "sum_rate" && ["Try proportional fairness", { objective: "proportional_fair" }];
  },
};

export const causeName = (cause) => CAUSES[cause]?.name ?? cause;
export const causeLabel = (cause) => causeName(cause).replace(/^the /, "");
export const explanation = (cell) => CAUSES[cell.part.limited_by]?.explain(cell);

/** [label, values] for each what-if worth trying on a planned cell, the best match first. */
export const trialsFor = (cell) =>
  (CAUSES[cell.part.limited_by]?.trials ?? ["limit"]).map((name) => TRIALS[name](cell)).filter(Boolean);
