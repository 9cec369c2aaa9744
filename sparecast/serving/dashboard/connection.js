// Keeps a view fresh, and shows whether the service answers.
const connection = (() => {
  const REFRESH_SECONDS = 2;
  const NAMES = { offline: "Offline", slow: "Slow", busy: "Busy", state: "No store" };
  let heardAt = null;

  function show(status, name) {
    $("connection").hidden = false;
    fill($("connection"), element("span", { class: "badge", "data-status": status }, name));
    document.body.toggleAttribute("data-stale", status !== "ok");
  }

  function worked() {
    heardAt = new Date();
    show("ok", "Connected");
    say($("banner"), "");
  }

  function failed(failure) {
    if (failure.kind === "token") return connection.onRefusedToken();
    show(failure.kind === "offline" ? "offline" : "busy", NAMES[failure.kind] ?? "Failing");
    const since = heardAt ? ` It last answered at ${heardAt.toLocaleTimeString("en-GB")}.` : "";
    say($("banner"), `${failure.message}${since} Trying again.`);
    $("banner").classList.toggle("bad", failure.kind === "offline");
    document.title = `${NAMES[failure.kind] ?? "Failing"} · Sparecast`;
  }

  // Each request waits for the one before, so a slow service is not asked ever more often.
  function polling(fetching, done, seconds = REFRESH_SECONDS, listener = { worked, failed }) {
    const lane = api.lane();
    let timer;
    function stop() {
      clearTimeout(timer);
      lane.cancel();
    }
    function start() {
      clearTimeout(timer);
      const then = (...uses) => (outcome) => {
        timer = setTimeout(start, 1000 * seconds * (document.hidden ? 5 : 1));
        for (const use of uses) use(outcome);
      };
      lane.run(fetching, then(listener.worked, done), then(listener.failed));
    }
    return { start, stop };
  }

  // For a view with nothing of its own to refresh. This is the least answer that needs the token and names the bundle.
  const heartbeat = polling((signal) => api.send("series?limit=1", { signal }), () => (document.title = "Sparecast"), 5);

  return { polling, heartbeat, failed, onRefusedToken() {} };
})();
