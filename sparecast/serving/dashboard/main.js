// Signs in, follows the bundle, and shows the view that the address names.
(() => {
  const VIEWS = { "": ["list", seriesList], series: ["detail", seriesDetail], file: ["file", fileView], example: ["example", exampleView] };
  const lockedPage = document.body.dataset.locked; // "report" or "docs", if this page stands in for that one
  const starting = connection.polling(fetchStart, lockedPage ? becomePage : useModel);
  let model = null;
  let view = null;
  let isStarting = false;

  function fetchStart(signal) {
    return lockedPage ? api.send(lockedPage, { signal, alsoTakes: 404 }) : api.json("model", { signal });
  }

  function start() {
    isStarting = true;
    starting.start();
  }

  function becomePage(html) {
    starting.stop();
    document.documentElement.replaceWith(new DOMParser().parseFromString(html, "text/html").documentElement);
    document.getElementById(location.hash.slice(1))?.scrollIntoView();
  }

  function useModel(given) {
    starting.stop();
    isStarting = false;
    const isReplaced = model && given.bundle.id !== model.bundle.id;
    if (isReplaced) {
      const trained = given.bundle.trained_at ? `, trained ${format.time(given.bundle.trained_at.slice(0, 16))} UTC` : "";
      fill($("replaced").firstChild, `The bundle was replaced. Forecasts now come from ${given.bundle.name} (${given.bundle.id})${trained}.`);
      $("replaced").hidden = false;
    } else if (view) {
      return; // while workers take up a new bundle one by one, they may disagree
    }
    model = given;
    for (const part of [seriesList, seriesDetail, fileView, footer]) part.useModel(model);
    showSignedIn(true);
    route();
  }

  function showSignedIn(isSignedIn) {
    $("sign-in").hidden = isSignedIn;
    $("main").hidden = $("nav").hidden = $("footer").hidden = !isSignedIn;
  }

  function route() {
    const [, name = "", query] = /^#\/(\w*)\??(.*)$/.exec(location.hash) ?? [];
    const [section, next] = VIEWS[Object.hasOwn(VIEWS, name) ? name : ""];
    view?.close();
    for (const [id] of Object.values(VIEWS)) $(id).hidden = id !== section;
    $("to-file").ariaCurrent = section === "file" ? "page" : null;
    $("to-live").ariaCurrent = section === "file" ? null : "page";
    (view = next).open(new URLSearchParams(query));
  }

  function askForToken(reason) {
    starting.stop();
    footer.close();
    view?.close();
    view = null;
    api.setToken("");
    showSignedIn(false);
    $("connection").hidden = $("banner").hidden = $("replaced").hidden = true;
    document.title = "Sign in · Sparecast";
    fill($("sign-in-reason"), reason);
    $("token").value = "";
    $("token").focus();
  }

  connection.onRefusedToken = () => {
    const wasTyped = Boolean($("token").value) && !view;
    const changed = api.hasToken() ? "The service's token has changed. Sign in with the new one." : "This service needs its token.";
    askForToken(wasTyped ? "That is not the service's token." : changed);
  };
  api.onBundle = (id) => {
    if (view && !isStarting && id !== model.bundle.id) start();
  };
  $("sign-in").onsubmit = (event) => {
    event.preventDefault();
    api.setToken($("token").value.trim());
    start();
  };
  $("sign-out").onclick = () => {
    api.setToken("");
    location.reload(); // which also drops what the page holds
  };
  $("replaced").lastChild.onclick = () => ($("replaced").hidden = true);
  addEventListener("hashchange", () => {
    if (!view) return;
    route();
    scrollTo(0, 0);
  });

  if (lockedPage !== undefined && !api.hasToken()) connection.onRefusedToken();
  else start();
})();
