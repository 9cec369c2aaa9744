// Numbers and times as people read them.
const format = (() => {
  const NONE = "–";
  const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  const ISO = /^(\d{4})-(\d\d)-(\d\d)(?:T(\d\d:\d\d)(:\d\d(?:\.\d+)?)?)?(.*)$/;
  const isExtreme = (value) => value !== 0 && (Math.abs(value) < 1e-7 || Math.abs(value) >= 1e15);

  function significant(value, digits) {
    if (value == null) return NONE;
    const notation = isExtreme(value) ? "scientific" : "standard";
    const whole = isExtreme(value) ? 0 : Math.floor(Math.log10(Math.abs(value) || 1)) + 1;
    return (value || 0).toLocaleString("en", { notation, maximumSignificantDigits: Math.max(digits, whole) });
  }

  // The digits that matter are those of the differences: a meter at 1,234,538.2 that moves by 5 needs its decimals.
  function resolving(difference) {
    if (!(difference > 0)) return (value) => significant(value, 10);
    const decimals = 2 - Math.floor(Math.log10(difference));
    const shown = Math.min(Math.max(decimals, 0), 10);
    const fixed = new Intl.NumberFormat("en", { minimumFractionDigits: shown, maximumFractionDigits: shown, signDisplay: "negative" });
    return (value) => {
      if (value == null) return NONE;
      if (decimals <= 10 && Math.abs(value) < 1e15) return fixed.format(value);
      return significant(value, Math.min(Math.max(Math.floor(Math.log10(Math.abs(value) || 1)) + 1 + decimals, 3), 12));
    };
  }

  // On the series' own clock, which need not be the browser's.
  function time(given) {
    if (given == null) return NONE;
    if (typeof given === "number") return `step ${given}`;
    const [, year, month, day, clock, seconds] = ISO.exec(given) ?? [];
    if (!year) return given;
    const rest = seconds && Number(seconds.slice(1)) ? seconds.replace(/(\.\d+?)0+$/, "$1") : "";
    return `${Number(day)} ${MONTHS[month - 1]} ${year}${clock ? ` ${clock}${rest}` : ""}`;
  }

  // Seconds since 1970 of the time as it is written, and of its offset from UTC.
  function wallAndOffset(given) {
    const [, year, month, day, clock = "00:00", seconds = "", zone] = ISO.exec(given);
    const [, sign, hours, minutes] = /^([+-])(\d\d):(\d\d)/.exec(zone) ?? [0, "+", 0, 0];
    const wall = Date.parse(`${year}-${month}-${day}T${clock}Z`) / 1000 + Number(seconds.slice(1));
    return [wall, (sign === "-" ? -60 : 60) * (60 * hours + Number(minutes))];
  }

  function ago(given, now) {
    if (!given) return "";
    const [wall, offset] = wallAndOffset(given);
    const seconds = now / 1000 - (wall - offset);
    const [length, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([length]) => seconds >= length) ?? [];
    return unit ? `${counted(Math.floor(seconds / length), unit)} ago` : "just now";
  }

  const count = (value) => value.toLocaleString("en");
  const counted = (value, noun) => `${count(value)} ${noun}${value === 1 || noun.endsWith("s") ? "" : "s"}`;
  const percent = (share) => (share == null ? NONE : `${Math.round(100 * share)}%`);
  return { NONE, significant, resolving, time, wallAndOffset, ago, count, counted, percent };
})();
