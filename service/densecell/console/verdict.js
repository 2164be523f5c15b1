// The macro's card. Nothing is called safe without saying how that is known: from the cells' word, or the macro's.

import { note, p, someCells, strong } from "./dom.js";
import { clock, count, db, duration, extent } from "./format.js";
import { fullestSubchannel } from "./macro.js";

const NAMED_CELLS = 2;

const where = (status, powersDbm) => `on subchannel ${fullestSubchannel(status.macro_limit_dbm, powersDbm)}`;

function onTheBooks(status) {
  const { reserved_headroom_db: reserved, planned_headroom_db: planned } = status;
  if (reserved < 0) {
    return [
      p("Live grants are ", strong(`${db(-reserved)} over`), ` the limit ${where(status, status.macro_reserved_dbm)}.`),
      p("Each cell is cut at its next heartbeat, or stops when its lease ends."),
    ];
  }
  const room =
    reserved === null
      ? p("No live grant counts against the limit.")
      : p("On reported gains, live grants leave ", strong(db(reserved)), ".");
  if (!(planned < 0)) return room;
  const excess = `The plan is now ${db(-planned)} over the limit ${where(status, status.macro_planned_dbm)}`;
  return [room, p(`${excess}, so cells are cut until a replan.`)];
}

function asMeasured(status) {
  const { macro_measured_dbm: measured, macro_limit_dbm: limits, macro_report_age_s: ageS } = status;
  if (ageS === null) return note("The macro does not report, so nothing checks the gains that cells give.");
  const roomDb = extent(measured.map((dbm, n) => (dbm === null || limits[n] === null ? null : limits[n] - dbm)))?.[0];
  const correctionDb = Math.max(0, ...status.macro_correction_db);
  const side = strong(`${db(Math.abs(roomDb))} ${roomDb < 0 ? "over" : "under"}`);
  return p(
    roomDb !== undefined && ["The macro heard ", side, ` its limit, ${duration(ageS)} ago. `],
    correctionDb > 0 && `Because of its reports, plans aim up to ${db(correctionDb)} lower.`,
  );
}

function unguarded({ unguarded_cells: ids }) {
  if (!ids.length) return null;
  const know = ids.length === 1 ? "does not know its" : "do not know their";
  return p(
    strong(count(ids.length, "cell")),
    ` ${know} users' gains to the macro, so uplinks can break the limit unseen: `,
    someCells(ids, NAMED_CELLS, "unguarded"),
    ".",
  );
}

/** [tone, verdict, ...details] */
export function macroCard({ status, link, seenAt }) {
  if (link !== "live") return ["unknown", "Unknown", p(`The service has given no status since ${clock(seenAt)}.`)];
  if (status.macro_limit_dbm.every((limit) => limit === null)) {
    return ["warn", "No limit set", p("Nothing protects the macro: this network has no macro limit.")];
  }
  const evidence = [onTheBooks(status), asMeasured(status)];
  const details = [status.macro_report_age_s === null ? evidence : evidence.toReversed(), unguarded(status)];
  if (status.macro_verdict === "over" || status.reserved_headroom_db < 0) return ["bad", "Over its limit", details];
  const confirmed = status.macro_verdict === "confirmed";
  const words = confirmed ? "Confirmed by the macro" : "Safe on reported gains";
  if (status.planned_headroom_db < 0) return ["warn", `${words}, with cuts`, details];
  return [confirmed ? "good" : status.unguarded_cells.length ? "warn" : "", words, details];
}
