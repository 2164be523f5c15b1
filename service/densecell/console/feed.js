// Keeps the state current. The status is polled; the large documents are fetched when it shows that they changed.

import { ApiError, allPages, call, networkPath } from "./api.js";
import { chooseNetwork } from "./session.js";
import { blankNetwork, change, settings, state, watch } from "./state.js";

const POLL_MS = 1000;
const STATUS_TIMEOUT_S = 5;
const HISTORY_PLANS = 100;
const PAGE_EVENTS = 8;
const REST_PER_COST = 8; // so that a large network that replans all the time keeps neither side busy
const MAX_REST_MS = 15_000;
const CELL_SETS = ["stale", "unsettled", "offline", "unguarded"];

/** A part of the state that is fetched again when its stamp changes, or when it is older than `maxAgeMs`. */
class Source {
  #stamp;
  #busy = false;
  #fetchedMs = -Infinity;
  #restMs = 0;
  problem = null;

  constructor(load, maxAgeMs = Infinity) {
    Object.assign(this, { load, maxAgeMs });
  }

  wake() {
    this.#restMs = 0;
  }

  /** The change to the state, or null if none is due. */
  async refresh(stamp) {
    const startedMs = performance.now();
    const ageMs = startedMs - this.#fetchedMs;
    if (this.#busy || ageMs < this.#restMs || (stamp === this.#stamp && ageMs < this.maxAgeMs)) return null;
    this.#busy = true;
    try {
      const patch = await this.load();
      this.#stamp = stamp;
      this.#fetchedMs = performance.now();
      this.#restMs = Math.min(REST_PER_COST * (this.#fetchedMs - startedMs), MAX_REST_MS);
      return patch;
    } finally {
      this.#busy = false;
    }
  }
}

const planStamp = ({ plan }) => `${plan?.version} ${plan?.created_at}`;

async function loadPlan() {
  if (!state.status.plan) return { plan: null, history: [] };
  const [plan, { items }] = await Promise.all([
    call(networkPath("/plans/latest")),
    call(networkPath(`/plans?limit=${HISTORY_PLANS}`)),
  ]);
  return { plan, history: items.reverse() };
}

async function loadConfigs() {
  const cells = await allPages(networkPath("/cells"));
  const nowMs = Date.now();
  const slim = ({ grant, report_age_s, ...config }) => ({
    ...config,
    reportedMs: report_age_s === null ? null : nowMs - 1000 * report_age_s,
  });
  return { configs: cells.map(slim) };
}

async function loadEvents() {
  const cursor = state.eventCursors.at(-1);
  const query = new URLSearchParams({ limit: PAGE_EVENTS, ...(cursor && { cursor }) });
  return { events: await call(networkPath(`/events?${query}`)) };
}

/** The same set if nothing differs, so that its watchers rest. */
const sameOr = (set, ids) => (set.size === ids.length && ids.every((id) => set.has(id)) ? set : new Set(ids));

/** Follows one network with one token. Once stopped, its late replies change nothing. */
class Feed {
  #networks = new Source(async () => ({ networks: await allPages("v1/networks", STATUS_TIMEOUT_S) }), 5000);
  #plan = new Source(loadPlan);
  #configs = new Source(loadConfigs, 30_000);
  #events = new Source(loadEvents, 5000);
  #who = new Source(async () => ({ who: await call("v1/whoami") }));
  #subject = { token: state.token, network: state.network };
  #round = 0;

  get #current() {
    return this === feed && this.#subject.token === state.token && this.#subject.network === state.network;
  }

  #change(patch) {
    if (patch && this.#current) change(patch);
  }

  /** Polls until the tab is hidden, the feed is replaced, or this is called again. */
  async run() {
    const round = ++this.#round;
    const active = () => round === this.#round && this.#current && !document.hidden;
    while (active()) {
      const outcome = await (settings() ? this.#readStatus() : this.#findNetwork()).catch(failure);
      if (!active()) return;
      change(outcome);
      if (outcome.status) this.#followStatus(outcome.status);
      if (outcome.status || outcome.link === "down" || !settings()) await new Promise((go) => setTimeout(go, POLL_MS));
    }
  }

  async #findNetwork() {
    this.#change(await this.#networks.load());
    if (this.#current && state.network === null && state.networks.length) chooseNetwork(state.networks[0].id);
    if (!this.#current || settings() || state.status === null) return { link: "live" };
    // It was deleted. Another of the same name has nothing to do with it.
    change(blankNetwork());
    follow();
    return {};
  }

  async #readStatus() {
    try {
      const status = await call(networkPath("/status"), { timeoutS: STATUS_TIMEOUT_S });
      const sets = CELL_SETS.map((name) => [name, sameOr(state[name], status[`${name}_cells`])]);
      return { link: "live", seenAt: new Date(), status, ...Object.fromEntries(sets) };
    } catch (error) {
      if (error.status !== 404) throw error;
      const found = await this.#findNetwork();
      if (settings()) throw error; // it was not deleted, so the 404 is a proxy's
      return found;
    }
  }

  #followStatus(status) {
    this.#refresh(this.#plan, planStamp(status));
    const edited = `${planStamp(status)} ${state.edits} ${state.events?.items[0]?.id}`;
    this.#refresh(this.#configs, `${edited} ${status.cells} ${status.stale_cells.length}`);
    this.#refresh(this.#networks, `${edited} ${status.macro_limit_dbm}`);
    this.#refresh(this.#events, `${state.edits} ${status.alerts.length} ${state.eventCursors.at(-1)}`);
    this.#refresh(this.#who, "once");
  }

  /** The operator has just done something, and is waiting to see it. */
  hurry() {
    for (const source of [this.#configs, this.#networks, this.#events]) source.wake();
    if (state.status) this.#followStatus(state.status);
  }

  async #refresh(source, stamp) {
    try {
      const patch = await source.refresh(stamp);
      if (patch) source.problem = null;
      this.#change(patch);
    } catch (error) {
      source.problem = failure(error).linkProblem;
    }
    const sources = [this.#plan, this.#configs, this.#networks, this.#events, this.#who];
    this.#change({ loadProblem: sources.find(({ problem }) => problem)?.problem ?? null });
  }
}

function failure(error) {
  if (!(error instanceof ApiError)) reportError(error);
  return { link: "down", linkProblem: error.message };
}

let feed = null;

function follow() {
  feed = state.token === null ? null : new Feed();
  feed?.run();
}

export function startFeed() {
  watch(["token", "network"], follow);
  watch(["edits", "eventCursors"], () => feed?.hurry());
  document.addEventListener("visibilitychange", () => {
    change({ link: "waiting" }); // what was true before the tab was hidden is not current when it comes back
    feed?.run();
  });
}
