// The live series, those in trouble first.
const seriesList = (() => {
  const PAGE = 50;
  const STATUSES = ["alarm", "quiet", "drift", "inaccurate", "warming up", "ok"];
  const FIRST_ORDER = { trouble: "desc", id: "asc", time: "desc", error: "desc", coverage: "asc", alarms: "desc" };
  const query = { sort: "trouble", order: "desc", offset: 0, limit: PAGE, search: "" };
  const poll = connection.polling((signal) => api.json(`series?${new URLSearchParams(query)}`, { signal }), draw);
  let rowsById = new Map();

  function ask(changes) {
    Object.assign(query, { offset: 0 }, changes);
    poll.start();
  }

  function draw({ total, offset, counts, series }) {
    if (!series.length && offset) return ask({}); // the page that was shown has gone
    const isEmpty = !total && !query.search;
    $("nothing-live").hidden = !isEmpty;
    $("some-live").hidden = isEmpty;
    const all = STATUSES.reduce((sum, status) => sum + counts[status], 0);
    const troubled = all - counts["warming up"] - counts.ok;
    document.title = troubled ? `(${troubled}) Sparecast` : "Sparecast";
    const attention = `${format.count(troubled)} of ${format.counted(all, "series")} need${troubled === 1 ? "s" : ""} attention`;
    fill($("list-headline"), troubled ? attention : `${format.counted(all, "live series")}, none in trouble`);
    fill($("counts"), ...STATUSES.map((status) => {
      const tile = figure(statusName(status), format.count(counts[status]));
      if (counts[status]) tile.dataset.status = status;
      return tile;
    }));
    drawRows(series);
    const range = `${format.count(offset + 1)} to ${format.count(offset + series.length)} of ${format.count(total)}`;
    fill($("shown"), total ? range : "No series has that in its name.");
    $("pager").hidden = total <= PAGE;
    $("previous").disabled = !offset;
    $("next").disabled = offset + series.length >= total;
    $("sort").value = query.sort;
    for (const header of document.querySelectorAll("th[data-sort]")) {
      header.ariaSort = header.dataset.sort === query.sort ? `${query.order}ending` : null;
    }
  }

  // A series keeps its row, so that a refresh takes neither a click nor the keyboard's focus away.
  function drawRows(series) {
    rowsById = new Map(series.map(({ id }) => [id, rowsById.get(id) ?? newRow(id)]));
    series.forEach((one, at) => {
      const row = rowsById.get(one.id);
      row.dataset.status = one.status;
      cellsOf(one).forEach((content, column) => fill(row.cells[column + 1], ...content));
      if ($("rows").children[at] !== row) $("rows").insertBefore(row, $("rows").children[at] ?? null);
    });
    while ($("rows").children.length > series.length) $("rows").lastChild.remove();
  }

  function newRow(id) {
    const href = `#/series?${new URLSearchParams({ id })}`;
    const labelled = ["Last value", "Next step", "Recent error", "Coverage", "Alarms"].map((label) => element("td", { class: "number", "data-label": label }));
    const open = (event) => {
      if (!event.target.closest("a") && getSelection().isCollapsed) location.hash = href;
    };
    const name = element("td", {}, element("a", { href }, id || "(no name)"));
    return element("tr", { onclick: open }, name, element("td"), element("td", { class: "time" }), ...labelled);
  }

  function cellsOf(row) {
    const { time, value, forecast, error, coverage } = figuresOf(row);
    return [[badge(row.status)], time, value, forecast, error, coverage, [format.count(row.alarms)]];
  }

  // Each figure of a series, with the line that puts it in context.
  function figuresOf(row) {
    const number = format.resolving(row.upper - row.lower || row.recent_error);
    const heard = format.ago(row.received, api.now());
    const recent = row.recent_error && (row.recent_error < 1e-14 * Math.abs(row.value) ? 0 : row.recent_error); // rounding is no error
    const isWorse = row.naive_error != null && recent > row.naive_error;
    const error = element("span", { class: isWorse ? "worse" : "" }, format.significant(recent, 3));
    const unless = (absent, text) => (absent == null ? null : small(text));
    return {
      time: [format.time(row.time), small(heard && `heard ${heard}`)],
      value: [number(row.value)],
      forecast: [number(row.forecast), unless(row.lower, `${number(row.lower)} to ${number(row.upper)}`)],
      error: [error, unless(row.naive_error, `naive ${format.significant(row.naive_error, 3)}`)],
      coverage: [format.percent(row.coverage), unless(row.coverage, `aim ${row.level}%`)],
    };
  }

  function useModel(model) {
    const observation = { series: "my-sensor", time: model.example_time, value: 12.5 };
    const body = JSON.stringify({ observations: [observation] });
    const header = api.hasToken() ? ' -H "Authorization: Bearer $SPARECAST_TOKEN"' : "";
    fill($("how-to-observe"), `curl ${new URL("observe", location.href)}${header} \\\n  -d '${body}'`);
  }

  $("search").oninput = () => ask({ search: $("search").value });
  $("sort").onchange = () => ask({ sort: $("sort").value, order: FIRST_ORDER[$("sort").value] });
  $("previous").onclick = () => ask({ offset: Math.max(query.offset - PAGE, 0) });
  $("next").onclick = () => ask({ offset: query.offset + PAGE });
  for (const header of document.querySelectorAll("th[data-sort]")) {
    const { sort } = header.dataset;
    header.onclick = () => ask({ sort, order: sort !== query.sort ? FIRST_ORDER[sort] : query.order === "asc" ? "desc" : "asc" });
  }
  return { open: poll.start, close: poll.stop, useModel, figuresOf };
})();
