// Joins the plan with the cells' configs, and ranks the cells from worst to best.

import { change, state, watch } from "./state.js";

export const DIRECTIONS = ["downlink", "uplink"];

/** The sum of powers in dBm, where null is off. */
export function totalDbm(powersDbm) {
  const totalMw = powersDbm.reduce((sum, dbm) => sum + (dbm === null || dbm === undefined ? 0 : 10 ** (dbm / 10)), 0);
  return totalMw > 0 ? 10 * Math.log10(totalMw) : null;
}

/** The smaller of the two rates as a fraction of its minimum; Infinity with no minimums. */
function shareOfMinimum(part, config) {
  const share = (way) => (config[`min_${way}_bps`] > 0 ? part[`${way}_bps`] / config[`min_${way}_bps`] : Infinity);
  return Math.min(...DIRECTIONS.map(share));
}

/** `part` is the cell's part of the plan, and undefined if it has none. */
function describe(config, part) {
  const disabled = !config.enabled;
  const idle = !disabled && part?.limited_by === "idle";
  const active = Boolean(part) && !disabled && !idle && part.limited_by !== "disabled";
  const share = active ? shareOfMinimum(part, config) : null;
  return {
    id: config.id,
    config,
    part,
    disabled,
    idle,
    active, // the plan tries to serve it
    share,
    short: share !== null && share < 1, // not meets_minimum: the minimums may have changed since the plan
    rateBps: part ? part.downlink_bps + part.uplink_bps : null,
    placed: config.x_m !== null && config.y_m !== null,
  };
}

/** Offline cells, short ones by how much they miss, those left out of the plan, the rest by speed, idle, disabled. */
function worstFirst(a, b) {
  const group = ({ id, short, part, disabled, active }) =>
    [state.offline.has(id), short, !part && !disabled, active, !disabled, true].indexOf(true);
  const bps = ({ part, rateBps }) => part?.downlink_speed_bps ?? rateBps;
  return group(a) - group(b) || (a.short && b.short && a.share - b.share) || bps(a) - bps(b);
}

export const worstCell = () => [...state.cells.values()].find((cell) => cell.active);
export const loaded = () => state.configs !== null && (state.plan !== null || !state.status?.plan);

export function startCells() {
  watch(["plan", "configs", "offline"], () => {
    if (!loaded()) return;
    const parts = new Map(state.plan?.cells.map((part) => [part.id, part]));
    const ranked = state.configs.map((config) => describe(config, parts.get(config.id))).sort(worstFirst);
    change({ cells: new Map(ranked.map((cell, rank) => [cell.id, { ...cell, rank }])) });
    // Chosen once: a live update never moves the operator to another cell.
    change({ selected: state.selected ?? worstCell()?.id ?? null });
  });
}
