// Round marks for an axis, and times in words.

import { figure } from "./dom.js";

const MINUTE = 60, HOUR = 3600, DAY = 86400;
const STEPS = [1, 2, 5, 10, 30].concat(
  [1, 2, 5, 10, 30].map((n) => n * MINUTE), [1, 2, 3, 6, 12].map((n) => n * HOUR), [1, 2, 7, 14].map((n) => n * DAY));
const clocks = new Map();

/** About `count` marks between two numbers, each as [place, label]. */
export function numberTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const digits = Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / step)) + 1;
  return multiples(low, high, step).map((place) => [place, figure(place, digits)]);
}

/** The same for seconds since 1970, on the clock of `zone`. */
export function timeTicks(low, high, count, zone) {
  const rough = (high - low) / count, step = STEPS.find((one) => one >= rough);
  const shift = offset(low, zone);
  const walls = step ? multiples(low + shift, high + shift, step) : months(low + shift, high + shift, rough);
  return walls.map((wall) => {
    const place = wall - offset(wall - shift, zone), text = timeText(place, zone);
    const midnight = text.slice(11) === "00:00:00";
    return [place, !step ? text.slice(0, 7) : midnight ? text.slice(0, 10) : text.slice(11, step < MINUTE ? 19 : 16)];
  });
}

export function timeText(time, zone) {
  if (!zone) return figure(time, 8);
  return new Date((time + offset(time, zone)) * 1000).toISOString().slice(0, 19).replace("T", " ");
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: Math.min(count, 50) }, (_, i) => (first + i) * step);
}

function months(low, high, rough) {
  const month = (time) => new Date(time * 1000).getUTCFullYear() * 12 + new Date(time * 1000).getUTCMonth();
  const step = [1, 2, 3, 6].find((n) => n * 30 * DAY >= rough) ?? 12 * Math.ceil(rough / (365 * DAY));
  return multiples(month(low) + 1, month(high), step).map((n) => Date.UTC(Math.floor(n / 12), n % 12) / 1000);
}

/** The seconds by which a zone's clock is ahead of UTC at a time. */
function offset(time, zone) {
  const fixed = /^UTC(?:([+-])(\d\d):(\d\d))?$/;
  let name = zone;
  if (!fixed.test(zone)) {
    const timeZone = zone === "local" ? undefined : zone;
    if (!clocks.has(zone)) clocks.set(zone, new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }));
    name = clocks.get(zone).formatToParts(time * 1000).at(-1).value.replace("GMT", "UTC");
  }
  const [, sign = "+", hours = 0, minutes = 0] = fixed.exec(name) ?? [];
  return Number(`${sign}1`) * (hours * HOUR + minutes * MINUTE);
}
