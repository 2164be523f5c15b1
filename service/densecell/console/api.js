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

/** The reply's ETag and `content`: JSON, or a Blob if `accept` is anything else. */
export async function exchange(path, options = {}) {
  const { body, method = body ? "POST" : "GET", ifMatch, accept = "application/json", timeoutS = 60 } = options;
  const { token } = state;
  let response;
  try {
    response = await fetch(path, {
      method,
      headers: {
        authorization: `Bearer ${token}`,
        accept,
        ...(body && { "content-type": "application/json" }),
        ...(ifMatch && { "if-match": ifMatch }),
      },
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(timeoutS * 1000),
    });
    if (response.ok) {
      const etag = response.headers.get("etag")?.replace(/^W\//, ""); // a proxy that compresses marks it as weak
      return { etag, content: await (accept === "application/json" ? response.json() : response.blob()) };
    }
  } catch (error) {
    throw new ApiError(0, error.name === "TimeoutError" ? `no answer within ${timeoutS} s` : "no answer");
  }
  if (response.status === 401 && token === state.token) {
    signOut("The service refused this token. It must be an operator's or a viewer's, and not revoked.");
  }
  const problem = await response.json().catch(() => null); // a proxy's page is not JSON
  throw new ApiError(response.status, problem?.detail ?? `HTTP ${response.status}`, problem?.field);
}

export const call = async (path, options) => (await exchange(path, options)).content;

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
