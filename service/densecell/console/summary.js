// The four cards on top: is the macro safe, which cells are short and why, the rollout, and the plan.

import { causeName } from "./causes.js";
import { loaded } from "./cells.js";
import { $, action, cellLink, el, fill, joined, note, p, someCells, strong } from "./dom.js";
import { clock, count, duration, number, percent, rate } from "./format.js";
import { settings, state, watch } from "./state.js";
import { macroCard } from "./verdict.js";

const NAMED_CELLS = 2;

// Each card is [tone, verdict, ...details].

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
  const left = all.filter((cell) => !cell.part && !cell.disabled).length;
  const leftOut = left > 0 && p(`${count(left, "cell")} not in the plan ${left === 1 ? "gets" : "get"} no rate.`);
  const away = state.offline.size;
  const offline = away > 0 && p(`${count(away, "offline cell")} ${away === 1 ? "gets" : "get"} no rate.`);
  const lowest = (cells, key) => cells.reduce((low, cell) => (low && low[key] <= cell[key] ? low : cell), null);
  const worst = lowest(short, "share") ?? lowest(all.filter((cell) => cell.active), "rateBps");
  if (!worst) return ["warn", "No cell is served", leftOut];
  if (!short.length) {
    const verdict = all.some((cell) => Number.isFinite(cell.share)) ? "No planned cell is short" : "No minimums set";
    const slowest = p("Slowest: ", cellLink(worst.id), ` with ${rate(worst.rateBps)}.`);
    return [left || offline ? "warn" : "good", verdict, slowest, leftOut, offline];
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
    offline,
  ];
}

function absentLines(status, all) {
  const ids = (key) => all.filter((cell) => cell[key]).map(({ id }) => id);
  const { offline_cells: offline, stale_cells: stale } = status;
  const groups = { offline, stale, disabled: ids("disabled"), idle: ids("idle") };
  const line = ([name, ids]) =>
    ids.length > 0 && p(strong(count(ids.length, `${name} cell`)), ": ", someCells(ids, NAMED_CELLS, name));
  const lines = Object.entries(groups).map(line);
  return [lines, all.length > 0 && !lines[0] && !lines[1] && note("No cell is offline or stale.")];
}

function rolloutCard({ status, cells }) {
  const { plan, offline_cells: offline, stale_cells: stale } = status;
  const all = [...cells.values()];
  if (!plan?.cells) return ["unknown", "Not started", absentLines(status, all)];
  const total = plan.cells - all.filter((cell) => cell.part && cell.disabled).length;
  const unsettled = status.unsettled_cells.filter((id) => !state.offline.has(id) && !cells.get(id)?.disabled);
  const settled = Math.max(0, total - unsettled.length - offline.filter((id) => cells.get(id)?.part).length);
  const untouched = !settled && status.macro_reserved_dbm.every((dbm) => dbm === null);
  const waiting = action("list", "unsettled", count(unsettled.length, "cell"));
  return [
    offline.length && !settled ? "bad" : offline.length || stale.length ? "warn" : unsettled.length ? "" : "good",
    `${number(settled)} of ${number(total)} settled`,
    el("progress", { max: total, value: settled, "aria-label": "Cells settled on the plan" }),
    total > 0 && settled === total && p(`Every planned cell runs plan ${plan.version}.`),
    unsettled.length > 0 && (untouched ? p("No agent has taken up a grant.") : p("Waiting for ", waiting, ".")),
    absentLines(status, all),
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
  const made = ` planned by ${plan.solver}${bound}. Plan ${plan.version} is ${duration(status.plan_age_s)} old.`;
  const onAir = status.on_air_bps === null ? "Unknown" : `${rate(status.on_air_bps)} on the air`;
  return [status.offline_cells.length ? "warn" : "", onAir, p(strong(rate(plan.sum_rate_bps)), made), last];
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
