// Elements, colours and numbers. The server joins this page's scripts into one module.
// Text from the run only ever becomes a text node or an attribute's value.

const byId = (id) => document.getElementById(id);

function fill(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const element = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const shape = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("plan").namespaceURI, tag), attributes, children);

/** Writing the same text again would cost a layout, and a screen reader would repeat it. */
function write(target, text, tone) {
  if (target.textContent !== text) target.textContent = text;
  for (const name of ["good", "fair", "bad"]) target.classList.toggle(name, name === tone);
}

const theme = {};

function readTheme() {
  const style = getComputedStyle(document.documentElement);
  for (const name of ["ink", "faint", "rule", "card", "accent", "fair", "bad", "ues"]) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
  theme.ues = theme.ues.split(/\s+/);
  theme.ues.forEach((colour, k) => document.body.style.setProperty(`--ue${k}`, colour));
}

const ueColour = (ue) => theme.ues[ue % theme.ues.length];
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

function inUeColour(target, ue) {
  target.style.setProperty("--ue", `var(--ue${ue % theme.ues.length})`);
  return target;
}

const sum = (values) => values.reduce((total, value) => total + value, 0);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const range = (length) => Array.from({ length }, (_, index) => index);
const counted = new Intl.NumberFormat("en").format;
const fixed = (value, digits = 1) => value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
const percent = (share) => `${fixed(100 * share, share > 0 && share < 0.1 ? 1 : 0)} %`;

/** 2500000 as "2.5M", as a scenario would take it. */
function prefixed(value, space = "") {
  const [prefix, size] = [["T", 1e12], ["G", 1e9], ["M", 1e6], ["k", 1e3], ["", 1]]
    .find(([, least]) => value >= least) ?? ["", 1];
  return `${Number((value / size).toPrecision(12))}${space}${prefix}`;
}

function clockTime(seconds) {
  if (seconds < 60) return `${Number(seconds.toFixed(2))} s`;
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  return parts.slice(seconds < 3600 ? 1 : 0).map((n, i) => String(n).padStart(i ? 2 : 1, "0")).join(":");
}

/** The least of 1, 2 and 5 times a power of ten that is at least `rough`. */
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}
