// Shows how the service understood a file.
const fileReading = (() => {
  const MOST_SERIES = 100;
  // The reader's messages name the flags of the command line. Here those are fields of a form.
  const FIELDS = {
    time: "Time column", id: "Series column", value: "Value column", decimal: "Decimal mark", dayfirst: "Day first",
    monthfirst: "Month first", "empty-rows": "Empty rows", na: "Text for a missing value", timezone: "Time zone",
    sheet: "Sheet", encoding: "Encoding",
  };
  const FLAG = /"[^"]*"|([Pp]ass )?--([a-z-]+)/g;

  function reworded(message) {
    const spelt = message.replace(/--decimal ([.,])(?= )/g, (_, mark) => `--decimal to ${mark === "," ? "Comma" : "Point"}`);
    return spelt.replace(FLAG, (whole, pass, flag) => {
      if (!flag) return whole;
      if (!Object.hasOwn(FIELDS, flag)) return `${whole} (on the command line)`;
      return `${pass ? `${pass[0] === "P" ? "S" : "s"}et ` : ""}“${FIELDS[flag]}”`;
    });
  }

  const namesField = (message) => [...message.matchAll(FLAG)].some(([, , flag]) => Object.hasOwn(FIELDS, flag));

  function draw(read, model) {
    const { time, id, value } = read.columns;
    const names = (columns) => (columns.length > 8 ? `${columns.slice(0, 8).join(", ")} and ${columns.length - 8} more` : columns.join(", "));
    const facts = [
      ["Source", read.name],
      ["Series", format.count(read.series.length)],
      ["Step", read.takes_end ? `one row, taken as ${model.frequency}` : read.step],
      ["Time column", names(time) || "none"],
      ["Series column", names(id)],
      [value.length > 1 ? "Value columns" : "Value column", names(value)],
      ["Covariates", names(read.covariates)],
      ["Time zone", read.timezone],
    ];
    const columns = [["Series"], ["Values", "number"], ["Missing", "number"], ["First", "time"], ["Last", "time"], ["Ends with", "time"]];
    const rows = read.series.slice(0, MOST_SERIES).map((series) => [
      element("span", {}, series.id, small(series.pooled && model.series.length > 0 && "new to the model")),
      format.count(series.known),
      format.count(series.missing),
      format.time(series.first),
      format.time(series.last),
      series.newest.map((number) => format.significant(number, 10)).join(" · "),
    ]);
    const more = read.series.length - rows.length;
    const needsEnd = "The model uses the calendar and the data have no times, so give the time of the last row.";
    fill(
      $("reading"),
      element("dl", { class: "facts" }, ...facts.filter(([, fact]) => fact).map((fact) => figure(...fact))),
      element("div", { class: "scrolls" }, table(columns, rows)),
      small(more > 0 && `And ${format.count(more)} more.`),
      element("ul", { class: "quiet" }, ...bullets(read.notes.map(reworded))),
      ...[...read.warnings, ...(read.needs_end ? [needsEnd] : [])].map((warning) => element("p", { class: "notice" }, reworded(warning))),
    );
  }

  return { draw, reworded, namesField };
})();
