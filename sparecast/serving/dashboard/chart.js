// A series' history, forecast, interval and alarms, on an axis of its own times.
function createChart() {
  const FONT = "12px system-ui, sans-serif";
  const HINT = "Point at the chart, or tap it, to read a value.";
  const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
  const box = element("div", { class: "chart", role: "img", "aria-label": "The history, the forecast and its interval" });
  const readout = element("p", { class: "readout quiet" }, HINT);
  const colour = (name) => () => getComputedStyle(box).getPropertyValue(`--${name}`);
  let plot, points, plotCountsSteps, number;

  // Every time is drawn with the newest one's offset, so that the axis runs on evenly when the clocks change.
  function positions(times) {
    if (typeof times[0] === "number") return times;
    const offset = format.wallAndOffset(times.at(-1))[1];
    return times.map(format.wallAndOffset).map(([wall, own]) => wall - own + offset);
  }

  const TIME_LABELS = [
    // From this gap between labels: the label, and what it is at a new year, month, day, hour, minute and second.
    [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
    [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [DAY, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [MINUTE, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
    [1, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
    [0.001, "{ss}.{fff}", "\n{HH}:{mm}", null, null, null, "\n{HH}:{mm}", null, 1],
  ];

  function options(countsSteps) {
    const axis = { stroke: colour("quiet"), font: FONT, grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const edge = { stroke: "transparent", width: 0, points: { show: false } };
    const dots = (name, size, more) => ({ size, width: 0, fill: colour(name), stroke: colour(name), ...more });
    const widest = (labels) => Math.max(0, ...(labels ?? []).map((label) => label.length));
    // A value between two holes has no line to either side.
    const alone = (chart, at, shown) => (shown ? null : chart.data[at].flatMap((value, step, all) =>
      (value != null && all[step - 1] == null && all[step + 1] == null ? [step] : [])));
    const stepLabels = { incrs: [0, 1, 2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((first) => first * 10 ** power)) };
    return {
      width: box.clientWidth,
      height: box.clientHeight,
      tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
      padding: [10, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: { x: { time: !countsSteps }, y: { range: paddedRange } },
      axes: [
        { ...axis, space: 70, size: 44, ...(countsSteps ? stepLabels : { values: TIME_LABELS }) },
        { ...axis, size: (_, labels) => Math.max(44, 14 + 7.2 * widest(labels)), values: (_, ticks) => ticks.map((tick) => format.significant(tick, 13)) },
      ],
      series: [
        {},
        { stroke: colour("history"), width: 1.5, points: dots("history", 4, { space: 14, filter: alone }) },
        { stroke: colour("accent"), width: 2, points: dots("accent", 6, { space: 14, filter: (chart, at, shown) => (shown ? null : [chart.data[at].length - 1]) }) },
        edge,
        edge,
        { paths: () => null, points: dots("alarm", 11, { show: true }) },
      ],
      bands: [{ series: [4, 3], fill: colour("band") }],
      hooks: { setCursor: [({ cursor }) => fill(readout, describe(points[cursor.idx]))] },
    };
  }

  function paddedRange(_, least, most) {
    const margin = 0.07 * (most - least) || 0.01 * Math.abs(most) || 1;
    return [least - margin, most + margin];
  }

  function describe(point) {
    if (!point) return HINT;
    const value = point.isAhead
      ? `forecast ${number(point.forecast)}${point.lower == null ? "" : `, from ${number(point.lower)} to ${number(point.upper)}`}`
      : point.value == null ? "no value" : number(point.value);
    return `${format.time(point.time)}: ${value}${point.alarm ? `. Alarm: ${point.alarm.reason}` : ""}`;
  }

  // It draws the last `count` steps of the history, and `writing` turns a value into text.
  function show({ history, ahead, alarms = [] }, count, writing) {
    number = writing;
    const alarmAt = new Map(alarms.map((alarm) => [alarm.time, alarm]));
    points = history.times.map((time, at) => ({ time, value: history.values[at], alarm: alarmAt.get(time) })).slice(-count);
    const newest = points.at(-1);
    if (ahead && newest) newest.forecast = newest.lower = newest.upper = newest.value; // so that the forecast joins on
    ahead?.times.forEach((time, at) => {
      points.push({ time, isAhead: true, forecast: ahead.values[at], lower: ahead.lower?.[at], upper: ahead.upper?.[at] });
    });
    const times = points.map((point) => point.time);
    const columns = ["value", "forecast", "lower", "upper"].map((name) => points.map((point) => point[name] ?? null));
    const marks = points.map(({ alarm, value }) => (alarm ? (value ?? alarm.value) : null));
    const data = [times.length ? positions(times) : [], ...columns, marks];
    const countsSteps = typeof times[0] === "number";
    if (plot && countsSteps === plotCountsSteps) return plot.setData(data);
    plot?.destroy();
    plotCountsSteps = countsSteps;
    plot = new uPlot(options(countsSteps), data, box);
  }

  new ResizeObserver(() => box.clientWidth && plot?.setSize({ width: box.clientWidth, height: box.clientHeight })).observe(box);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot?.redraw());
  return { node: element("div", {}, box, readout), show };
}
