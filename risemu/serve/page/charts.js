// The curves, the constellations and the surfaces' patterns, on canvases.

const MOST_POINTS = 300;
const SILENT_DB = -40; // silent frames lie below, and must not squeeze the other curves

/** The frames as at most MOST_POINTS means, so that an old page is as quick as a new one. */
class History {
  points = [];

  constructor(setup) {
    this.setup = setup;
  }

  /** One point for the frames of one answer. Those of the first go back further, and get more. */
  add(frames) {
    const step = this.points.length ? frames.length : Math.ceil(frames.length / 100);
    for (let start = 0; start < frames.length; start += step) {
      this.points.push(this.mean(frames.slice(start, start + step)));
    }
    this.points.splice(0, Math.max(0, this.points.length - MOST_POINTS));
  }

  mean(frames) {
    const { ues, links, frame_s: frameS } = this.setup;
    const withData = frames.filter((frame) => frame.data_slots);
    const byUe = (name) => range(ues).map((ue) => sum(withData.map((f) => f[name][ue])) / withData.length);
    const total = (link, count) => sum(frames.map((frame) => frame.links[link][count]));
    const before = this.points.at(-1);
    return {
      timeS: (frames.at(-1).frame + 1) * frameS,
      frames: frames.length,
      sinr: withData.length ? byUe("sinr_db") : before?.sinr,
      rate: withData.length ? byUe("rate") : before?.rate,
      overdue: sum(frames.map((frame) => frame.late_slots)),
      behindS: Math.max(...frames.map((frame) => frame.behind_s)),
      links: Object.fromEntries(links.map((link) => [link, {
        bits: total(link, "wire_bits"),
        room: total(link, "rate_bps") * frameS,
        rate: frames.at(-1).links[link].rate_bps,
        delivered: total(link, "delivered"),
        late: total(link, "late"),
        dropped: total(link, "dropped"),
      }])),
      changes: frames.filter((f) => f.changed.length).map((f) => [f.frame * frameS, f.changed]),
    };
  }

  /** The time axis. It fills from the left, and then scrolls. */
  span() {
    const first = this.points[0].timeS, last = this.points.at(-1).timeS;
    const stretch = Math.max(1, 100 / this.points.length);
    return [first, first + Math.max((last - first) * stretch, 10 * this.setup.frame_s)];
  }
}

/** A cleared context that counts in CSS pixels, with the canvas's width and height. */
function blank(canvas) {
  const scale = window.devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  const size = [Math.round(width * scale), Math.round(height * scale)];
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, scale, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "11px system-ui, sans-serif";
  return [pen, width, height];
}

function stroke(pen, colour, width, points, dashes = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dashes);
  pen.stroke();
}

function label(pen, text, x, y, textAlign, colour = theme.faint) {
  Object.assign(pen, { fillStyle: colour, textAlign, textBaseline: "middle" });
  pen.fillText(text, x, y);
}

/** A line for each UE, and a mark at each change of a setting. */
function drawCurves(canvas, history, name, { leastSpan, floor, named }) {
  const points = history.points.filter((point) => point[name]);
  const [pen, width, height] = blank(canvas);
  if (!points.length) return;
  const values = points.flatMap((point) => [Math.min(...point[name]), Math.max(...point[name])]);
  const heard = values.filter((value) => value > SILENT_DB), most = Math.max(...values);
  const least = floor ?? Math.max(Math.min(most, ...heard), most - 50);
  const step = roundStep(Math.max(most - least, leastSpan) / 4);
  const low = Math.floor(least / step) * step, high = Math.max(Math.ceil(most / step) * step, low + step);
  const [left, right, top, bottom] = [30, width - 6, 16, height - 20];
  const [from, to] = history.span();
  const x = (timeS) => left + ((timeS - from) / (to - from)) * (right - left);
  const y = (value) => bottom - ((Math.max(value, low) - low) / (high - low)) * (bottom - top);

  for (let value = low; value <= high + step / 2; value += step) {
    const row = Math.round(y(value)) + 0.5;
    stroke(pen, theme.rule, 1, [[left, row], [right, row]]);
    label(pen, fixed(value, step < 1 ? 1 : 0), left - 6, row, "right");
  }
  const tick = roundStep((to - from) / (width / 90));
  for (let timeS = Math.ceil(from / tick) * tick; x(timeS) < right - 14; timeS += tick) {
    label(pen, clockTime(timeS + tick / 1e6), x(timeS), bottom + 11, "center");
  }
  let free = right;
  for (const [timeS, keys] of history.points.flatMap((point) => point.changes).slice(-60).reverse()) {
    const at = Math.max(x(timeS), left), text = keys[0].replace("panels.", "") + (keys[1] ? " …" : "");
    const length = pen.measureText(text).width, start = clamp(at - length / 2, left, right - length);
    stroke(pen, theme.faint, 1, [[at, top], [at, bottom]], [2, 3]);
    if (named && start + length <= free) {
      label(pen, text, start, 7, "left");
      free = start - 10;
    }
  }
  for (const ue of range(history.setup.ues)) {
    stroke(pen, ueColour(ue), 1.75, points.map((point) => [x(point.timeS), y(point[name][ue])]));
    pen.fillStyle = ueColour(ue);
    pen.beginPath();
    pen.arc(x(points.at(-1).timeS), y(points.at(-1)[name][ue]), 3, 0, 2 * Math.PI);
    pen.fill();
  }
}

/** The shares of a link's messages that were dropped and late, stacked. */
function drawFaults(canvas, history, name) {
  const [pen, width, height] = blank(canvas), [from, to] = history.span();
  stroke(pen, theme.rule, 1, [[0, height - 0.5], [width, height - 0.5]]);
  let start = 0;
  for (const point of history.points) {
    const { delivered, late, dropped } = point.links[name];
    const end = Math.round(((point.timeS - from) / (to - from)) * width);
    let base = height;
    for (const [count, colour] of [[dropped, theme.bad], [late, theme.fair]]) {
      const bar = count && Math.max(2, (height * count) / (delivered + dropped));
      pen.fillStyle = colour;
      if (bar) pen.fillRect(start, (base -= bar), Math.max(end - start, 1), bar);
    }
    start = end;
  }
}

/** `symbols` and `ideal` hold real and imaginary parts in turn. */
function drawCloud(canvas, symbols, ideal, ue) {
  const [pen, side] = blank(canvas), middle = side / 2, scale = side / 3.4;
  stroke(pen, theme.rule, 1, [[0, middle], [side, middle]]);
  stroke(pen, theme.rule, 1, [[middle, 0], [middle, side]]);
  for (const [parts, colour, alpha, size] of [[symbols, ueColour(ue), 0.6, 2.5], [ideal, theme.ink, 1, 2]]) {
    Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
    for (let at = 0; at < parts.length; at += 2) {
      pen.fillRect(middle + parts[at] * scale - size / 2, middle - parts[at + 1] * scale - size / 2, size, size);
    }
  }
}

/** Colours round the circle of phases, which differ most for opposite ones. */
const PHASE_COLOURS = ["#f3e3b5", "#2f9f8f", "#1d3f73", "#c4577a", "#f3e3b5"].map(rgb);

function drawPhases(canvas, phasesDeg, rows, columns) {
  const image = new ImageData(columns, rows);
  phasesDeg.forEach((degrees, at) => {
    const place = Math.min((degrees + 180) / 90, 3.999), index = Math.floor(place);
    const [a, b] = PHASE_COLOURS.slice(index);
    image.data.set([...a.map((part, c) => part + (b[c] - part) * (place - index)), 255], 4 * at);
  });
  if (canvas.width !== columns || canvas.height !== rows) [canvas.width, canvas.height] = [columns, rows];
  canvas.getContext("2d").putImageData(image, 0, 0);
}
