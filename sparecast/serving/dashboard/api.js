// Talks to the service, and tells its kinds of failure apart.
class Failure extends Error {
  // The kinds: "token", "offline", "slow", "busy", "state", "absent" and "refused".
  constructor(kind, message) {
    super(message);
    this.kind = kind;
  }
}

const api = (() => {
  const KEY = `sparecast token ${location.pathname.replace(/[^/]*$/, "")}`;
  const KINDS = { 401: "token", 404: "absent", 429: "busy", 502: "offline", 503: "busy", 504: "slow" };
  const GET_SECONDS = 15;
  const MESSAGES = {
    offline: "The service cannot be reached.",
    slow: "The service is taking too long to answer.",
    busy: "The service is busy with other requests.",
    state: "The service is running, but cannot reach the store of its live series.",
  };
  let clockError = 0;
  let token = storage((kept) => kept.getItem(KEY)) ?? "";

  function storage(use) {
    try {
      return use(sessionStorage);
    } catch {
      return null; // the browser forbids it, so the token lasts only until a reload
    }
  }

  function setToken(given) {
    token = given;
    storage((kept) => (given ? kept.setItem(KEY, given) : kept.removeItem(KEY)));
  }

  async function send(path, { body, signal, alsoTakes } = {}) {
    // A header holds bytes, and the service compares them with its token's UTF-8.
    const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
    const signals = [signal, body === undefined && AbortSignal.timeout(1000 * GET_SECONDS)].filter(Boolean);
    let answer, text;
    try {
      const method = body === undefined ? "GET" : "POST";
      answer = await fetch(path, { method, headers, body, cache: "no-store", signal: AbortSignal.any(signals) });
      text = await answer.text();
    } catch (error) {
      const kind = error.name === "TimeoutError" ? "slow" : "offline";
      throw new Failure(kind, MESSAGES[kind]);
    }
    clockError = Date.parse(answer.headers.get("Date")) - Date.now() || 0;
    if (!answer.ok && answer.status !== alsoTakes) throw failureOf(answer.status, text);
    if (answer.headers.has("X-Sparecast-Bundle")) api.onBundle(answer.headers.get("X-Sparecast-Bundle"));
    return text;
  }

  function failureOf(status, text) {
    let message;
    try {
      message = String(JSON.parse(text).error ?? "");
    } catch {
      message = ""; // a proxy answered
    }
    const kind = status === 503 && message.startsWith("state:") ? "state" : (KINDS[status] ?? "refused");
    return new Failure(kind, MESSAGES[kind] ?? (message || `The service answered with the status ${status}.`));
  }

  // One line of work, in which a slow answer never replaces a newer one: starting again abandons what went before.
  function lane() {
    let current = new AbortController();
    const cancel = () => current.abort();
    async function run(fetching, done, failed) {
      cancel();
      const { signal } = (current = new AbortController());
      let answer;
      try {
        answer = await fetching(signal);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        return signal.aborted || failed(error);
      }
      return signal.aborted || done(answer);
    }
    return { run, cancel };
  }

  return {
    send,
    lane,
    setToken,
    json: async (path, options) => JSON.parse(await send(path, options)),
    hasToken: () => Boolean(token),
    now: () => Date.now() + clockError, // by the service's clock
    onBundle() {},
  };
})();
