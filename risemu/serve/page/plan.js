// A scene from above. The drawing counts in metres, with y negated, since north is up.

const BEAM_RANGE_DB = 22;
const HELD_MS = 700; // how long a UE that was moved stays put, until the run has caught up

class Plan {
  markers = [];
  fixtures = shape("g");
  drawn = "";

  /** `move(ue, position)` asks the run to put a UE there. */
  constructor(move) {
    this.move = move;
    this.svg = byId("plan");
    this.svg.append(this.fixtures);
    byId("scene").hidden = false;
  }

  show(plan) {
    this.plan = plan;
    const [x0, y0, x1, y1] = plan.extent_m, box = this.svg.getBoundingClientRect();
    this.pixelM = Math.max((x1 - x0) / box.width, (y1 - y0) / box.height);
    const drawn = JSON.stringify([plan.extent_m, plan.walls, this.pixelM]);
    if (drawn !== this.drawn) {
      this.drawn = drawn;
      this.svg.setAttribute("viewBox", `${x0} ${-y1} ${x1 - x0} ${y1 - y0}`);
      this.fixtures.replaceChildren(...this.drawFixtures(plan));
    }
    plan.ues.forEach((ue, index) => {
      const marker = (this.markers[index] ??= this.newMarker(index));
      const held = marker.dragged || performance.now() < marker.heldUntil;
      this.place(marker, held ? marker.position : ue.position_m);
    });
    if (plan.beams) drawBeams(byId("beams"), plan.beams.snr_db);
  }

  /** A group at a point of the plan, whose own shapes count in pixels. */
  pin(group, [x, y]) {
    group.setAttribute("transform", `translate(${x} ${-y}) scale(${this.pixelM})`);
    return group;
  }

  *drawFixtures({ walls, bs, surfaces, extent_m: [x0, y0, x1] }) {
    for (const [ax, ay, bx, by, lossDb] of walls) {
      const title = shape("title", {}, `A wall of ${lossDb} dB`);
      yield shape("line", { class: "wall", x1: ax, y1: -ay, x2: bx, y2: -by }, title);
    }
    const mast = shape("path", { class: "mast", d: "M0 -9L8 7H-8Z" });
    yield this.pin(shape("g", {}, mast, shape("text", { class: "label", y: 18 }, "base station")), bs.position_m);
    for (const { name, position_m: position, facing: [fx, fy], width_m: widthM } of surfaces) {
      const length = Math.hypot(fx, fy) || 1, [nx, ny] = [fx / length, -fy / length];
      const half = Math.max(widthM / this.pixelM / 2, 13);
      const anchor = Math.abs(nx) > 0.9 ? { y: half + 14 } : { x: -15 * nx, y: -15 * ny };
      yield this.pin(shape("g", {},
        shape("line", { class: "array", x1: half * ny, y1: -half * nx, x2: -half * ny, y2: half * nx }),
        shape("line", { class: "normal", x2: 11 * nx, y2: 11 * ny }),
        shape("text", { class: "label", ...anchor }, name || "surface"),
      ), position);
    }
    const rulerM = roundStep((x1 - x0) / 12), pixels = rulerM / this.pixelM;
    yield this.pin(shape("g", {},
      shape("line", { class: "ruler", x1: 10, x2: 10 + pixels, y1: -8, y2: -8 }),
      shape("text", { class: "label", x: 10 + pixels / 2, y: -18 }, `${Number(rulerM.toPrecision(1))} m`),
    ), [x0, y0]);
  }

  newMarker(ue) {
    const group = shape("g", { class: "ue", "data-ue": ue, tabindex: 0, role: "button" },
      shape("circle", { class: "reach", r: 18 }),
      shape("circle", { class: "body", r: 11 }),
      shape("text", {}, String(ue)));
    const marker = { ue, group, dragged: false, heldUntil: 0 };
    group.addEventListener("pointerdown", (event) => {
      group.setPointerCapture(event.pointerId);
      marker.dragged = true;
    });
    group.addEventListener("pointermove", (event) => {
      if (!marker.dragged) return;
      const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
      this.carry(marker, at.x, -at.y);
    });
    for (const ending of ["pointerup", "pointercancel"]) {
      group.addEventListener(ending, () => { marker.dragged = false; });
    }
    group.addEventListener("keydown", (event) => {
      const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
      if (!way) return;
      event.preventDefault();
      const stepM = roundStep(this.pixelM * (event.shiftKey ? 25 : 5)), [x, y] = marker.position;
      this.carry(marker, x + way[0] * stepM, y + way[1] * stepM);
    });
    this.svg.append(inUeColour(group, ue));
    return marker;
  }

  carry(marker, x, y) {
    if (byId("groups").disabled) return;
    const [x0, y0, x1, y1] = this.plan.extent_m, edge = 6 * this.pixelM;
    const inside = [clamp(x, x0 + edge, x1 - edge), clamp(y, y0 + edge, y1 - edge)];
    marker.heldUntil = performance.now() + HELD_MS;
    this.place(marker, [...inside.map((metres) => Number(metres.toFixed(2))), marker.position[2]]);
    this.move(marker.ue, this.markers.map((each) => each.position));
  }

  place(marker, position) {
    marker.position = position;
    const where = position.slice(0, 2).map((metres) => fixed(metres)).join(", ");
    this.pin(marker.group, position).setAttribute("aria-label", `UE ${marker.ue} at ${where} m. Arrow keys move it`);
  }
}

/** Each point takes the UEs' colours by their signals' power, and is as deep as the strongest. */
function drawBeams(canvas, snrDb) {
  const rows = snrDb[0].length, columns = snrDb[0][0].length;
  const layers = snrDb.map((layer) => layer.flat().map((level) => level ?? -Infinity));
  const strongest = layers[0].map((_, at) => Math.max(...layers.map((layer) => layer[at])));
  const top = [...strongest].sort((a, b) => b - a)[Math.floor(strongest.length / 25)];
  const colours = layers.map((_, ue) => rgb(ueColour(ue))), image = new ImageData(columns, rows);
  strongest.forEach((level, at) => {
    if (!(level > top - BEAM_RANGE_DB)) return;
    const weights = layers.map((layer) => 10 ** ((layer[at] - level) / 5)), total = sum(weights);
    const mixed = range(3).map((c) => sum(weights.map((weight, ue) => weight * colours[ue][c])) / total);
    const depth = Math.min(1 + (level - top) / BEAM_RANGE_DB, 1) ** 2;
    const row = rows - 1 - Math.floor(at / columns);
    image.data.set([...mixed, 200 * depth], 4 * (row * columns + (at % columns)));
  });
  [canvas.width, canvas.height] = [columns, rows];
  canvas.getContext("2d").putImageData(image, 0, 0);
}
