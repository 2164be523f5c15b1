// All that the page knows, and the views that are redrawn when a part of it changes.

/** What is forgotten when the operator turns to another network. */
export const blankNetwork = () => ({
  status: null,
  plan: null,
  configs: null,
  history: [],
  stale: new Set(),
  unsettled: new Set(),
  offline: new Set(),
  unguarded: new Set(),
  events: null, // one page, newest first
  eventCursors: [], // the way to that page
  edits: 0, // how many changes this page has made, so that the feed looks again
  cells: new Map(), // by id, worst first: see cells.js
  listed: [], // the cells that the table's search leaves, in its order
  selected: null,
  subchannel: null,
  trial: null,
  loadProblem: null,
  downloadProblem: null,
});

export const state = {
  token: null,
  refusal: "",
  who: null, // the token's name and role
  theme: null,
  link: "waiting", // "live" only while the status is current; else "waiting" or "down"
  linkProblem: null,
  seenAt: null,
  networks: null,
  network: null,
  ...blankNetwork(),
};

const watchers = [];
const changed = new Set();

export function watch(keys, react) {
  watchers.push({ keys, react });
}

export function change(patch) {
  for (const [key, value] of Object.entries(patch)) {
    if (state[key] === value) continue;
    state[key] = value;
    if (!changed.size) queueMicrotask(notify);
    changed.add(key);
  }
}

function notify() {
  const due = watchers.filter(({ keys }) => keys.some((key) => changed.has(key)));
  changed.clear();
  for (const { react } of due) {
    try {
      react();
    } catch (error) {
      reportError(error); // one broken view must not freeze the macro's verdict
    }
  }
}

export function startWatchers() {
  for (const key of Object.keys(state)) changed.add(key);
  notify();
}

export const settings = () => state.networks?.find(({ id }) => id === state.network);
export const mayChange = () => state.who?.role === "operator";
export const selectedCell = () => state.cells.get(state.selected);
