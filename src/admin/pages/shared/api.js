// Calls the listener that served the page. Paths are relative, so the page works under any prefix.

export class Failure extends Error {
  /**
   * @param {number} status Zero if there was no answer.
   * @param {string} cause
   */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** A bearer token that lasts as long as the tab. It is never a cookie, so no other site can make the browser send it. */
export class Session {
  #name;
  /** @type {string | null} */
  #token = null;

  /** @param {string} name */
  constructor(name) {
    this.#name = name;
    this.#withStorage((storage) => (this.#token = storage.getItem(name)));
  }

  get isOpen() {
    return this.#token !== null;
  }

  /** @param {string} token */
  open(token) {
    this.#token = token;
    this.#withStorage((storage) => storage.setItem(this.#name, token));
  }

  close() {
    this.#token = null;
    this.#withStorage((storage) => storage.removeItem(this.#name));
  }

  /** Closes it, and returns what it held. */
  take() {
    const token = this.#token;
    this.close();
    return token;
  }

  /**
   * @param {string} path
   * @param {Record<string, string>} [query]
   */
  get(path, query) {
    return this.#call("GET", address(path, query));
  }

  /**
   * The answer unparsed, so that its numbers keep every digit.
   * @param {string} path
   * @param {Record<string, string>} query
   * @returns {Promise<Blob>}
   */
  file(path, query) {
    return this.#call("GET", address(path, query), undefined, "blob");
  }

  /**
   * @param {string} path
   * @param {Record<string, string>} query
   */
  delete(path, query) {
    return this.#call("DELETE", address(path, query));
  }

  /**
   * @param {string} path
   * @param {unknown} body
   */
  post(path, body) {
    return this.#call("POST", path, JSON.stringify(body));
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {string} [body]
   * @param {"json" | "blob"} form
   * @returns {Promise<any>}
   */
  async #call(method, path, body, form = "json") {
    // A header holds bytes, not text.
    const token = String.fromCharCode(...new TextEncoder().encode(this.#token ?? ""));
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    const response = await fetch(path, { method, headers, body }).catch(() => null);
    const answer = await response?.[response.ok ? form : "json"]().catch(() => null);
    if (response?.ok && answer) return answer;
    throw new Failure(response?.status ?? 0, answer?.error ?? "the server did not answer");
  }

  /** @param {(storage: Storage) => unknown} use */
  #withStorage(use) {
    try {
      use(sessionStorage);
    } catch {
      // The browser blocks storage, so the token lasts until the page is reloaded.
    }
  }
}

/**
 * @param {string} path
 * @param {Record<string, string>} [query]
 */
function address(path, query) {
  return query ? `${path}?${new URLSearchParams(query)}` : path;
}

/** Takes a secret out of the address bar, and out of what Back returns to. */
export function clearFragment() {
  history.replaceState(null, "", location.pathname);
}
