"use strict";
// Numbers and instants as a person reads them, and round values for the ticks of an axis.

const DATA = JSON.parse(document.getElementById("data").textContent);
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAY = 86400;

function significant(value, digits) {
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

function number(value) {
  return Math.abs(value) >= 99.95 ? Math.round(value).toLocaleString("en-US") : significant(value, 3);
}

// The twin of human_duration in Python.
function duration(seconds) {
  if (seconds === 0) return "0 s";
  for (const [unit, size] of [["ns", 1e-9], ["µs", 1e-6], ["ms", 1e-3]]) {
    if (seconds < 999.5 * size) return `${significant(seconds / size, 3)} ${unit}`;
  }
  if (seconds < 99.95) return `${significant(seconds, 3)} s`;
  for (const [large, small, size, limit] of [["min", "s", 1, 60], ["h", "min", 60, 48]]) {
    const total = Math.round(seconds / size), whole = Math.floor(total / 60), rest = total % 60;
    if (whole < limit) return rest ? `${whole} ${large} ${rest} ${small}` : `${whole} ${large}`;
  }
  const total = Math.round(seconds / 3600), days = Math.floor(total / 24), hours = total % 24;
  if (days >= 1000) return `${(days / 365.25).toFixed(1)} y`;
  return hours && days < 100 ? `${days} d ${hours} h` : `${days} d`;
}

// Seconds since the epoch, as the report's zone shows them on its clocks.
function local(clock, x) {
  const [, offset] = clock.offsets.findLast(([from]) => from <= x) ?? clock.offsets[0];
  return clock.origin + offset + x;
}

function instant(clock, x, decimals = 0) {
  if (!clock) return `${significant(Number(x.toFixed(decimals)), 15)} s`;
  const [whole, fraction] = (x - Math.floor(x)).toFixed(decimals).split(".");
  const text = new Date(local(clock, Math.floor(x) + Number(whole)) * 1000).toISOString();
  return `${text.slice(0, 10)} ${text.slice(11, 19)}${fraction ? `.${fraction}` : ""}`;
}

function decimalsFor(step) {
  return Math.min(9, Math.max(0, Math.ceil(-Math.log10(step) - 0.01)));
}

function spell(axis, value) {
  if (axis.scale === "duration") return duration(value);
  return axis.scale === "share" ? `${significant(100 * value, 3)}%` : number(value);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9), count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: Math.max(count, 0) }, (_, at) => (first + at) * step + 0);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((digit) => digit * power).find((step) => step >= least);
}

function ticks(axis, clock, low, high, most) {
  const least = (high - low) / most;
  if (!(least > 0)) return [];
  if (axis.log) {
    const decades = multiples(1, Math.log10(low), Math.log10(high)).map((power) => 10 ** power);
    const ladders = axis.scale === "duration" ? [DATA.decades, DATA.steps] : [decades];
    const within = ladders.map((ladder) => ladder.filter((tick) => tick >= low && tick <= high));
    const found = within.find((ladder) => ladder.length >= 2) ?? [];
    if (!found.length) return ticks({ ...axis, log: false }, clock, low, high, most);
    const stride = Math.ceil(found.length / (most + 1));
    return found.filter((_, at) => (found.length - 1 - at) % stride === 0);
  }
  if (axis.scale !== "duration" && !(axis.scale === "time" && clock)) {
    return multiples(roundStep(axis.scale === "count" ? Math.max(least, 1) : least), low, high);
  }
  const step = DATA.steps.find((candidate) => candidate >= least) ?? least;
  if (axis.scale === "duration" || step < 1) return multiples(step, low, high);
  const shift = local(clock, low) - low;
  const even = multiples(step, low + shift, high + shift).map((tick) => tick - shift);
  // Past a change of the clocks, a long step still has to land on a round hour.
  return step > 3600 ? even.map((x) => x + shift - (local(clock, x) - x)) : even;
}

function tickLabels(axis, clock, values) {
  if (axis.scale !== "time") return values.map((value) => spell(axis, value));
  const step = values.length > 1 ? values[1] - values[0] : values[0] % 1 ? 1e-3 : 1;
  return values.map((x) => {
    const text = instant(clock, x, decimalsFor(step));
    if (!clock) return text;
    const [date, time] = text.split(" ");
    const day = `${MONTHS[date.slice(5, 7) - 1]} ${Number(date.slice(8))}`;
    if (step >= 50 * DAY) return date;
    if (step < 60) return step < 1e-3 ? time.slice(6) : time;
    return time.startsWith("00:00") ? day : time.slice(0, 5);
  });
}
