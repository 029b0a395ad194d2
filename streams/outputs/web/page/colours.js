// Colour scales with even steps of perceived lightness, for the light and the dark theme.

export const darkTheme = matchMedia("(prefers-color-scheme: dark)");

const WARM_HUE = 35;
const COOL_HUE = 250;

/** A colour of theme.css. */
export function themed(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/**
 * For a value from -1 to 1: blue below, grey at zero, red above. It is straight in Oklab on either side.
 * A `line` starts from a grey that stands out from the background, where an area starts from one that does not.
 */
export function diverging(value, line = false) {
  const size = Math.min(Math.abs(value), 1);
  const [from, to] = darkTheme.matches ? [line ? 0.45 : 0.25, 0.74] : [line ? 0.82 : 0.97, 0.52];
  return fromOklch(from + (to - from) * size, (value < 0 ? 0.135 : 0.165) * size, value < 0 ? COOL_HUE : WARM_HUE);
}

/** The stretch of `diverging` from `low` to 1, as a Plotly scale. */
export function divergingScale(low, line = false) {
  return Array.from({ length: 21 }, (_, step) => [step / 20, diverging(low + ((1 - low) * step) / 20, line)]);
}

/** For a share of capacity: a quiet blue when idle, green at half, then amber, and red when full. */
export function utilisationColour(share) {
  const size = Math.min(Math.max(share, 0), 1);
  const [from, to] = darkTheme.matches ? [0.45, 0.72] : [0.82, 0.58];
  return fromOklch(
    from + (to - from) * size + 0.1 * Math.sin(Math.PI * size ** 3),
    0.04 + 0.17 * size,
    260 - 235 * size,
  );
}

/** The colour of the nth of several lines. */
export function seriesColour(nth) {
  const lightness = (darkTheme.matches ? 0.76 : 0.56) + (nth % 2 ? 0.07 : 0);
  return fromOklch(lightness, 0.125, (255 + 137.5 * nth) % 360);
}

/** Björn Ottosson, "A perceptual color space for image processing". */
function fromOklch(lightness, chroma, hue) {
  const [a, b] = [Math.cos, Math.sin].map((part) => chroma * part((hue * Math.PI) / 180));
  const l = (lightness + 0.3963377774 * a + 0.2158037573 * b) ** 3;
  const m = (lightness - 0.1055613458 * a - 0.0638541728 * b) ** 3;
  const s = (lightness - 0.0894841775 * a - 1.291485548 * b) ** 3;
  const linear = [
    4.0767416621 * l - 3.3077115913 * m + 0.2309699292 * s,
    -1.2684380046 * l + 2.6097574011 * m - 0.3413193965 * s,
    -0.0041960863 * l - 0.7034186147 * m + 1.707614701 * s,
  ];
  const encode = (part) => (part <= 0.0031308 ? 12.92 * part : 1.055 * part ** (1 / 2.4) - 0.055);
  return `rgb(${linear.map((part) => Math.round(255 * Math.min(Math.max(encode(part), 0), 1)))})`;
}
