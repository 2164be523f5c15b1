// The four cards on top: is the macro safe, which cells are short and why, the rollout, and the plan.

import { causeName } from "./causes.js";
import { loaded, worstCell } from "./cells.js";
import { $, action, cellLink, el, fill, joined, note, p, strong } from "./dom.js";
import { clock, count, db, duration, number, percent, rate } from "./format.js";
import { fullestSubchannel } from "./macro.js";
import { settings, state, watch } from "./state.js";

const NAMED_CELLS = 2;
const TIGHT_DB = 3;

// Each card is [tone, verdict, ...details].

function macroCard({ status, link, seenAt }) {
  if (link !== "live") return ["unknown", "Unknown", p(`The service has given no status since ${clock(seenAt)}.`)];
  const { reserved_headroom_db: reserved, planned_headroom_db: planned } = status;
  if (status.macro_limit_dbm.every((limit) => limit === null)) {
    return ["warn", "No limit set", p("Nothing protects the macro: this network has no macro limit.")];
  }
  const where = (powersDbm) => `on subchannel ${fullestSubchannel(status.macro_limit_dbm, powersDbm)}`;
  if (reserved < 0) {
    const excess = p(
      "Live grants are ",
      strong(`${db(-reserved)} over`),
      ` the limit ${where(status.macro_reserved_dbm)}.`,
    );
    return [
      "bad",
      "Over its limit",
      excess,
      p("Each cell is cut at its next heartbeat, or stops when its lease ends."),
    ];
  }
  const room =
    reserved === null
      ? p("No live grant counts against the limit.")
      : p("Live grants leave ", strong(db(reserved)), " of headroom on the fullest subchannel.");
  if (planned < 0) {
    const excess = `The plan is now ${db(-planned)} over the limit ${where(status.macro_planned_dbm)}`;
    return ["warn", "Safe, with cuts", room, p(`${excess}, so cells are cut until a replan.`)];
  }
  const tight = planned < (settings()?.macro_margin_db ?? 0) + TIGHT_DB && " That is close by design.";
  return ["good", "Safe", room, planned !== null && note(`The plan leaves ${db(planned)}.`, tight)];
}

function causesOf(cells) {
  const tally = new Map();
  for (const { part } of cells) tally.set(part.limited_by, (tally.get(part.limited_by) ?? 0) + 1);
  const ranked = [...tally].sort((a, b) => b[1] - a[1]);
  return joined(ranked.map(([cause, amount]) => [strong(causeName(cause)), ` (${number(amount)})`]));
}

function shortCard({ status, plan, cells }) {
  if (!status.plan) return ["unknown", "No plan yet", p("Rates are known once there is a plan.")];
  if (!plan || !loaded()) return ["unknown", "Loading…"];
  const all = [...cells.values()];
  const short = all.filter((cell) => cell.short);
  const left = all.filter((cell) => !cell.part).length;
  const leftOut = left > 0 && p(`${count(left, "cell")} not in the plan ${left === 1 ? "gets" : "get"} no rate.`);
  const worst = worstCell();
  if (!worst) return ["warn", "No cell is planned", leftOut];
  if (!short.length) {
    const verdict = all.some((cell) => Number.isFinite(cell.share)) ? "No planned cell is short" : "No minimums set";
    const slowest = p("Slowest: ", cellLink(worst.id), ` with ${rate(worst.rateBps)}.`);
    return [left ? "warn" : "good", verdict, slowest, leftOut];
  }
  return [
    "warn",
    `${number(short.length)} of ${count(plan.cells.length, "cell")} ${short.length === 1 ? "is" : "are"} short`,
    p("Held back by ", causesOf(short), "."),
    p(
      "Worst: ",
      cellLink(worst.id),
      ` at ${percent(worst.share)} of its minimum. `,
      action("list", "short", "List them"),
    ),
    leftOut,
  ];
}

function staleLine(ids) {
  if (!ids.length) return note("No cell is stale.");
  const more = ids.length > NAMED_CELLS && [
    " and ",
    action("list", "stale", `${number(ids.length - NAMED_CELLS)} more`),
  ];
  return p(strong(count(ids.length, "stale cell")), ": ", joined(ids.slice(0, NAMED_CELLS).map(cellLink)), more);
}

function rolloutCard({ status }) {
  const { plan, unsettled_cells: unsettled, stale_cells: stale } = status;
  if (!plan?.cells) return ["unknown", "Not started", status.cells > 0 && staleLine(stale)];
  const settled = Math.max(0, plan.cells - unsettled.length);
  const idle = !settled && status.macro_reserved_dbm.every((dbm) => dbm === null);
  const waiting = action("list", "unsettled", count(unsettled.length, "cell"));
  return [
    stale.length ? "warn" : unsettled.length ? "" : "good",
    `${number(settled)} of ${number(plan.cells)} settled`,
    el("progress", { max: plan.cells, value: settled, "aria-label": "Cells settled on the plan" }),
    !unsettled.length && p(`Every planned cell runs plan ${plan.version}.`),
    unsettled.length > 0 && (idle ? p("No agent has taken up a grant.") : p("Waiting for ", waiting, ".")),
    staleLine(stale),
  ];
}

function planCard({ status }) {
  const { plan, last_replan: replan } = status;
  const last = replan && p("Last replan ", strong(replan.outcome), ` at ${clock(replan.at)}: ${replan.reason}.`);
  if (!plan) {
    const how = settings()?.replan_interval_s === null ? "only on request, by POST …/plans" : "once cells report";
    return ["unknown", "No plan yet", p(`A plan is made ${how}.`), last];
  }
  const bound =
    plan.upper_bound_bps > 0 ? `, ${percent(plan.sum_rate_bps / plan.upper_bound_bps)} of the upper bound` : "";
  const made = p(`Plan ${plan.version} by ${plan.solver}, ${duration(status.plan_age_s)} old${bound}.`);
  return ["", rate(plan.sum_rate_bps), made, last];
}

export function startSummary() {
  const cards = { macro: macroCard, short: shortCard, rollout: rolloutCard, plan: planCard };
  for (const [name, describe] of Object.entries(cards)) {
    const card = $(`#${name}-card`);
    watch(["status", "link", "cells", "networks"], () => {
      const [tone, verdict, ...details] = state.status ? describe(state) : ["unknown", ""];
      card.className = `panel card ${tone}`;
      fill(card.querySelector(".verdict"), verdict);
      fill(card.querySelector("div"), details);
    });
  }
}
