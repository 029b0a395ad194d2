// Numbers, times and codes as people read them. Times are in UTC, as in the logs, or in the browser's own zone.

const DASH = "–";
const PREFIXES = ["", "k", "M", "G", "T", "P"];
const SPANS = [
  ["d", 86_400],
  ["h", 3_600],
  ["min", 60],
  ["s", 1],
];
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

let local = remembered(() => localStorage.getItem("zone")) === "local";

export const isLocalTime = () => local;

/** The browser remembers the choice. It is not in the URL, since a link goes to people in other zones. */
export function useLocalTime(wanted) {
  local = wanted;
  remembered(() => localStorage.setItem("zone", wanted ? "local" : "UTC"));
}

/** A browser may be set to refuse storage. */
function remembered(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

/** Such as "UTC" or "GMT+1". */
export function zoneName(time) {
  if (!local) return "UTC";
  const parts = new Intl.DateTimeFormat(undefined, { timeZoneName: "short" }).formatToParts(1000 * time);
  return parts.find(({ type }) => type === "timeZoneName").value;
}

/** Three significant digits, or a dash for what is unknown. */
export function number(value, unit = "") {
  if (!Number.isFinite(value)) return DASH;
  const size = Math.abs(value);
  const digits = size && (size < 1e-4 || size >= 1e9) ? value.toExponential(2) : THREE_DIGITS.format(value || 0);
  return `${digits.replace("-", "−")} ${unit}`.trim();
}

/** With a sign, unless it shows as zero. `show` writes the size. */
export function signed(value, show = number) {
  if (!Number.isFinite(value)) return DASH;
  const size = show(Math.abs(value));
  return /[1-9]/.test(size) ? `${value > 0 ? "+" : "−"}${size}` : size;
}

/** The unit that suits a rate, and its size in bit/s. */
export function rateUnit(bps) {
  const power = Math.min(Math.max(Math.floor(Math.log10(Math.abs(bps) * 1.0005) / 3), 0), PREFIXES.length - 1);
  return { unit: `${PREFIXES[power]}bit/s`, size: 1000 ** power };
}

export function rate(bps) {
  const { unit, size } = rateUnit(bps ?? 0);
  return number(bps === null ? null : bps / size, unit);
}

export function percent(share) {
  return Number.isFinite(share) ? `${Math.round(100 * share).toLocaleString("en")}%` : DASH;
}

/** In its two largest units, such as "2 h 5 min". */
export function duration(seconds) {
  if (seconds < 60) return number(seconds, "s");
  const at = SPANS.findIndex(([, size]) => seconds >= size);
  const [[unit, size], [smaller, smallerSize]] = SPANS.slice(at);
  const rest = Math.floor((seconds % size) / smallerSize);
  return `${Math.floor(seconds / size).toLocaleString("en")} ${unit}${rest ? ` ${rest} ${smaller}` : ""}`;
}

/** "2026-01-01 12:00:00.000", which is also what Plotly takes for a date. */
export function stamp(time) {
  const ahead = local ? -60 * new Date(1000 * time).getTimezoneOffset() : 0;
  return new Date(Math.round((time + ahead) * 1000)).toISOString().replace("T", " ").slice(0, -1);
}

/** The inverse of `stamp`. The text may end early, as Plotly's does at midnight. */
export function unstamp(text) {
  const whole = text.replace(" ", "T") + "0000-01-01T00:00".slice(text.length);
  return Date.parse(local ? whole : `${whole}Z`) / 1000;
}

/** The time in a URL: epoch seconds, or RFC 3339, which is in UTC unless it says otherwise. NaN if it is neither. */
export function parseTime(text = "") {
  if (/^-?\d{1,11}(\.\d+)?$/.test(text)) return Number(text);
  // An offset's plus sign that was not escaped arrives as a space.
  const [, day, hour = "00:00", zone = "Z"] =
    text.match(/^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:[\d:.]+)(Z|[-+ ]\d\d:?\d\d)?)?$/i) ?? [];
  return day ? Date.parse(`${day}T${hour}${zone.replace(" ", "+").toUpperCase()}`) / 1000 : NaN;
}

/** "into A" for the link ">A", and "out of A" for "A>". Any other name stays as it is. */
export function linkWords(name) {
  return name.replace(/^>([^>]+)$/, "into $1").replace(/^([^>]+)>$/, "out of $1");
}

/** A time as finely as the slot needs, and with its date unless that is the date of `beside`. */
export function clock(time, slot, beside) {
  const sameDay = Number.isFinite(beside) && stamp(time).slice(0, 10) === stamp(beside).slice(0, 10);
  return stamp(time).slice(sameDay ? 11 : 0, slot % 60 === 0 ? 16 : slot % 1 === 0 ? 19 : 23);
}

/** "Slow link" for "slow_link". */
export function title(code) {
  return capital(code.replaceAll("_", " "));
}

export function capital(words) {
  return words.charAt(0).toUpperCase() + words.slice(1);
}

export function count(many, noun) {
  return `${many.toLocaleString("en")} ${noun}${many === 1 ? "" : "s"}`;
}

export function shorten(name, most) {
  const letters = [...name];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : name;
}
