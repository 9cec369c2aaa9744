// A dropped or pasted file: first what was understood, and then its forecast.
const fileView = (() => {
  const MOST_BYTES = 16 * 2 ** 20;
  const TYPING_MILLISECONDS = 400;
  const view = createForecastView($("file-forecast"));
  const corrections = [...$("corrections").querySelectorAll("[name]")];
  const lane = api.lane();
  let model, source, typing;
  let forecasts = [];

  // Whatever is on its way, or on the page, is about something else from now on.
  function forget(isAllOfIt) {
    clearTimeout(typing);
    lane.cancel();
    say($("file-busy"), "");
    say($("file-error"), "");
    $("file-result").hidden = true;
    $("forecast").disabled = false;
    if (isAllOfIt) $("understood").hidden = true;
  }

  function take(given, isEdit = false) {
    source = given;
    forget(true);
    $("corrections").hidden = !given;
    if (isEdit) return;
    for (const field of [...corrections, $("as"), $("end")]) field.value = "";
    $("corrections").open = false;
  }

  function takeFile(file) {
    $("pasted").value = "";
    take(null);
    if (file.size > MOST_BYTES) return say($("file-error"), `${file.name} is larger than the limit of 16 MiB. Send only its newest rows.`);
    // Its bytes are kept, since a browser will not read a file again once that has changed on the disk.
    const unreadable = () => Promise.reject(new Failure("refused", `${file.name} cannot be opened. Choose a file, and not a folder.`));
    const use = (body) => {
      take({ name: file.name, body });
      read();
    };
    lane.run(() => file.arrayBuffer().catch(unreadable), use, failed);
  }

  function takeText(event) {
    const body = $("pasted").value;
    const isEdit = source?.isText && event.inputType !== "insertFromPaste";
    take(body.trim() ? { name: "The pasted text", body, isText: true } : null, isEdit && body.trim());
    $("as").value = $("end").value = "";
    if (source) typing = setTimeout(read, TYPING_MILLISECONDS);
  }

  function post(path, more, doing, done) {
    const given = { name: source.name, series: $("as").value, end: $("end").value, ...more };
    for (const field of corrections) given[field.name] = field.value.trim();
    const query = new URLSearchParams(Object.entries(given).filter(([, value]) => value !== ""));
    say($("file-busy"), doing);
    const use = (answer) => {
      say($("file-busy"), "");
      done(answer);
    };
    lane.run((signal) => api.json(`${path}?${query}`, { body: source.body, signal }), use, failed);
  }

  function failed(failure) {
    say($("file-busy"), "");
    $("forecast").disabled = false;
    if (failure.kind === "token") return connection.failed(failure);
    const retry = failure.kind !== "refused" && element("button", { class: "link", onclick: $("understood").hidden ? read : forecast }, "Try again");
    $("file-error").replaceChildren(fileReading.reworded(failure.message), " ", retry || "");
    $("file-error").hidden = false;
    $("file-error").scrollIntoView({ block: "nearest" });
    if (fileReading.namesField(failure.message)) $("corrections").open = true;
  }

  function read() {
    forget(true);
    post("read_file", {}, "Reading…", drawReading);
  }

  function drawReading(reading) {
    fileReading.draw(reading, model);
    const [first, second] = reading.series;
    $("as-field").hidden = Boolean(second) || !model.series.length || !(first.pooled || $("as").value);
    $("end-field").hidden = !reading.takes_end;
    $("end").required = reading.needs_end;
    $("understood").hidden = false;
    if (reading.warnings.some(fileReading.namesField)) $("corrections").open = true;
  }

  function forecast() {
    forget(false);
    $("forecast").disabled = true;
    const probabilities = $("quantiles").value.split(/[\s,;]+/).filter(Boolean);
    const asked = { horizon: $("horizon").value, level: $("level").value, quantiles: probabilities.join(",") };
    post("forecast_file", asked, "", (answer) => drawForecasts(answer, probabilities.map(Number)));
  }

  function drawForecasts({ read: reading, level, forecasts: all, notes }, probabilities) {
    $("forecast").disabled = false;
    drawReading(reading);
    forecasts = all.map((one) => ({ series: one.series, history: one.history, ahead: one, components: one.components, level, probabilities }));
    fill($("which"), ...all.map(({ series }) => element("option", {}, series)));
    $("which").hidden = all.length < 2;
    fill($("result-notes"), ...bullets(notes.map(fileReading.reworded)));
    $("file-result").hidden = false;
    drawChosen();
    $("file-result").scrollIntoView({ block: "start" });
  }

  const drawChosen = () => view.show(forecasts[$("which").selectedIndex], forecasts);

  // After a new bundle, or a new sign-in, the file is read again.
  function useModel(given) {
    model = given;
    $("horizon").value = model.horizon;
    fill($("trained-series"), ...model.series.slice(0, 1000).map((value) => element("option", { value })));
    const covariates = (model.needs.covariates ?? []).map(({ name, known }) => (known === "future" ? `${name} (also for the steps ahead, in rows with no value)` : name));
    const step = model.frequency === "1 step" ? "" : `, one every ${model.frequency.replace(/^1 /, "")}`;
    const also = covariates.length ? ` It also needs a column for ${covariates.join(", and for ")}.` : "";
    fill($("file-needs"), `The model reads the last ${format.counted(model.context, "value")} of each series${step}.${also}`);
    if (source) read();
  }

  $("choose").onclick = () => $("chosen").click();
  $("chosen").onchange = () => {
    if ($("chosen").files.length) takeFile($("chosen").files[0]);
    $("chosen").value = ""; // so that the same file can be chosen again
  };
  $("pasted").oninput = takeText;
  $("corrections").onchange = () => {
    $("as").value = $("end").value = "";
    read();
  };
  $("understood").oninput = () => forget(false);
  $("understood").onsubmit = (event) => {
    event.preventDefault();
    forecast();
  };
  $("which").onchange = drawChosen;

  // A file may be dropped or pasted on any view.
  const hasFiles = (transfer) => transfer.types.includes("Files") && !$("main").hidden;
  function receive(event, transfer) {
    $("drop").classList.remove("dragging");
    if (!hasFiles(transfer) || !transfer.files.length) return;
    event.preventDefault();
    location.hash = "#/file";
    takeFile(transfer.files[0]);
  }
  addEventListener("dragover", (event) => {
    if (!hasFiles(event.dataTransfer)) return;
    event.preventDefault();
    $("drop").classList.add("dragging");
  });
  addEventListener("dragleave", () => $("drop").classList.remove("dragging"));
  addEventListener("drop", (event) => receive(event, event.dataTransfer));
  // Cells that are copied from a spreadsheet come with a picture of themselves, which is not the data.
  addEventListener("paste", (event) => event.clipboardData.types.includes("text/plain") || receive(event, event.clipboardData));

  return { open: connection.heartbeat.start, close: connection.heartbeat.stop, useModel };
})();
