// Scales, ticks and the spelling of numbers and times.
const HOUR_S = 3600;
const DAY_S = 86400;
const TIME_STEPS_S = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800,
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR_S),
  ...[1, 2, 4, 7, 14, 28, 56, 91, 182, 364, 1820, 7280].map((days) => days * DAY_S),
];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const NUMBER_FORMAT = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 7 });
const zoneFormats = new Map();

const numberText = (value) => NUMBER_FORMAT.format(value + 0).replace("-", "−");

function makeScale([low, high], [from, to], log = false) {
  const [bend, unbend] = log ? [Math.log, Math.exp] : [Number, Number];
  const slope = (to - from) / (bend(high) - bend(low));
  const scale = (value) => from + (bend(value) - bend(low)) * slope;
  scale.invert = (pixel) => unbend(bend(low) + (pixel - from) / slope);
  return scale;
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = Math.max(0, Math.floor(high / step) - first + 1);
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function numberTicks([low, high], count, leastStep = 0) {
  const rough = Math.max((high - low) / count, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  return multiples(step, low, high).map((at) => ({ at, text: numberText(at) }));
}

function logTicks([low, high], count) {
  const powers = multiples(1, Math.log10(low) - 1, Math.log10(high));
  const factors = powers.length * 3 <= count + 3 ? [1, 2, 5] : [1];
  const ticks = powers
    .flatMap((power) => factors.map((factor) => factor * 10 ** power))
    .filter((at) => at >= low && at <= high)
    .map((at) => ({ at, text: numberText(at) }));
  return ticks.length > 1 ? ticks : numberTicks([low, high], count);
}

function zoneOffsetS(timeS, zone) {
  if (!zone) return 0;
  if (!zoneFormats.has(zone)) {
    const options = { timeZone: zone, timeZoneName: "longOffset" };
    zoneFormats.set(zone, new Intl.DateTimeFormat("en-US", options));
  }
  const found = /GMT([+−-])(\d+):(\d+)/.exec(zoneFormats.get(zone).format(timeS * 1000));
  return found ? (found[1] === "+" ? 60 : -60) * (found[2] * 60 + Number(found[3])) : 0;
}

function wallTime(timeS, zone) {
  const date = new Date((timeS + zoneOffsetS(timeS, zone)) * 1000);
  const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
  return { day, year: date.getUTCFullYear(), clock: date.toISOString().slice(11, 19) };
}

function timeText(timeS, zone) {
  const { day, year, clock } = wallTime(timeS, zone);
  return `${day} ${year}, ${clock}`;
}

// Ticks fall on round wall times, on both sides of a change of clocks.
function timeTicks([low, high], count, zone) {
  const step = TIME_STEPS_S.find((s) => s >= (high - low) / count) ?? TIME_STEPS_S.at(-1);
  const offsets = new Set(
    [0, 1, 2, 3, 4].map((part) => zoneOffsetS(low + ((high - low) * part) / 4, zone)),
  );
  const times = [...offsets].flatMap((offset) =>
    multiples(step, low + offset, high + offset)
      .map((wall) => wall - offset)
      .filter((at) => zoneOffsetS(at, zone) === offset),
  );
  return times.sort((a, b) => a - b).map((at) => {
    const { day, year, clock } = wallTime(at, zone);
    if (step > 90 * DAY_S) return { at, text: `${day} ${year}` };
    return { at, text: clock === "00:00:00" ? day : clock.slice(0, step < 60 ? 8 : 5) };
  });
}

function xTicks(axis, range, widthPx) {
  const count = Math.max(2, widthPx / 64);
  if (axis.time) return timeTicks(range, count, axis.zone);
  if (axis.categories?.length) {
    return multiples(1, ...range).map((at) => ({ at, text: axis.categories[at] ?? "" }));
  }
  return (axis.log ? logTicks : numberTicks)(range, count);
}

function xText(axis, x) {
  if (axis.time) return timeText(x, axis.zone);
  if (axis.categories?.length) return axis.categories[Math.round(x)] ?? "";
  return `${axis.label ?? ""} ${numberText(Number(x.toPrecision(4)))}`;
}

// The last index whose value is at most x, or -1.
function indexAtOrBefore(sorted, x) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= x) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
