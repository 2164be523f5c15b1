// Calls to the service. Paths are relative, so the console also works under a proxy's prefix.

import { signOut } from "./session.js";
import { state } from "./state.js";

const PAGE_ITEMS = 250; // a page of cells holds up the store, and with it every heartbeat

export class ApiError extends Error {
  /** `status` is 0 when there was no usable answer. */
  constructor(status, message, field = null) {
    super(message);
    Object.assign(this, { status, field });
  }
}

export const networkPath = (rest = "") => `v1/networks/${encodeURIComponent(state.network)}${rest}`;

/** The reply as JSON, or as a Blob if `accept` is anything else. */
export async function call(path, { body, accept = "application/json", timeoutS = 60 } = {}) {
  const { token } = state;
  let response;
  try {
    response = await fetch(path, {
      method: body ? "POST" : "GET",
      headers: { authorization: `Bearer ${token}`, accept, ...(body && { "content-type": "application/json" }) },
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(timeoutS * 1000),
    });
    if (response.ok) return await (accept === "application/json" ? response.json() : response.blob());
  } catch (error) {
    throw new ApiError(0, error.name === "TimeoutError" ? `no answer within ${timeoutS} s` : "no answer");
  }
  if (response.status === 401 && token === state.token) {
    signOut("The service refused this token. It must be an operator's or a viewer's, and not revoked.");
  }
  const problem = await response.json().catch(() => null); // a proxy's page is not JSON
  throw new ApiError(response.status, problem?.detail ?? `HTTP ${response.status}`, problem?.field);
}

export async function allPages(path, timeoutS) {
  const items = [];
  let cursor = null;
  do {
    const query = new URLSearchParams({ limit: PAGE_ITEMS, ...(cursor && { cursor }) });
    const page = await call(`${path}?${query}`, { timeoutS });
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return items;
}
