// Asks the server for the newest frames, and shows them.

const POLL_MS = 100;
const RETRY_MS = 1000;
const PATIENCE_MS = 5000;
const RECENT_POINTS = 10;
const MOST_LISTED = 8;

const token = new URLSearchParams(location.search).get("token");
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** A GET, or with a body a POST. It throws the server's own words for a refusal. */
async function call(route, body) {
  const request = body ? { method: "POST", body: JSON.stringify(body) } : { signal: AbortSignal.timeout(PATIENCE_MS) };
  const response = await fetch(route, { ...request, headers: { Authorization: `Bearer ${token}` } })
    .catch(() => { throw new Error("The run cannot be reached."); });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

class Bench {
  frame = -1;

  constructor(setup) {
    this.setup = setup;
    this.history = new History(setup);
    this.controls = buildControls(setup.controls);
    this.mover = new Sender(byId("plan-answer"));
    document.title = `${setup.name} · risemu`;
    write(byId("name"), setup.name);
    this.levels = range(Math.min(setup.ues, MOST_LISTED)).map((ue) => {
      const level = element("b");
      byId("legend").append(inUeColour(element("li", {}, `UE ${ue} `, level), ue));
      return level;
    });
    this.clouds = range(setup.ideal ? setup.clouds : 0).map((ue) => {
      const [canvas, figure] = newFigure("clouds", `UE ${ue}`, "The equalised symbols of");
      inUeColour(figure, ue);
      return canvas;
    });
    if (!setup.ideal) byId("clouds").append(element("p", { class: "note" }, "This run sends no symbols of its own."));
    this.patterns = setup.surfaces.map(({ name, rows, columns }) => {
      const [canvas] = newFigure("surfaces", `${name} ${rows} × ${columns}`.trim(), "The phases of the surface");
      const cell = Math.min(112 / rows, 224 / columns);
      Object.assign(canvas.style, { width: `${cell * columns}px`, height: `${cell * rows}px` });
      return canvas;
    });
    drawPhases(byId("phase-scale"), range(73).map((step) => 5 * step - 180), 1, 73);
    this.links = setup.links.map(newLinkRow);
    byId("bench").hidden = false;
  }

  /** Returns whether the run goes on. */
  show(state) {
    const { summary, frames } = state;
    this.history.add(frames);
    this.frame = frames.at(-1)?.frame ?? this.frame;
    this.settings = state.settings;
    if (!document.hidden || summary.status !== "running") {
      if (state.plan) (this.plan ??= new Plan((ue, places) => this.move(ue, places))).show(state.plan);
      if (frames.length) this.draw();
      this.showPictures(state);
      this.showTotals(summary);
      for (const control of this.controls) control.show(state.settings[control.key], this.frame, state.idle[control.key]);
    }
    return this.showStatus(summary);
  }

  /** UEs that were placed at random have no list of positions yet, of which one could be set. */
  move(ue, places) {
    const listed = this.settings["ue.positions_m"];
    this.mover.send(listed ? { [`ue.positions_m.${ue}`]: places[ue] } : { "ue.positions_m": places });
  }

  draw() {
    const { history } = this;
    if (!history.points.length) return;
    drawCurves(byId("sinr"), history, "sinr", { leastSpan: 8, named: true });
    drawCurves(byId("rate"), history, "rate", { leastSpan: 1, floor: 0 });
    for (const { name, faults } of this.links) drawFaults(faults, history, name);
    const recent = history.points.slice(-RECENT_POINTS);
    this.showUes(recent.slice(-2).filter((point) => point.sinr));
    this.showLinks(recent);
    this.showHost(recent);
  }

  showUes(points) {
    if (!points.length) return;
    const mean = (name) => range(this.setup.ues).map((ue) => sum(points.map((p) => p[name][ue])) / points.length);
    const sinr = mean("sinr"), weakest = Math.min(...sinr), { ues, antennas } = this.setup;
    this.levels.forEach((level, ue) => write(level, fixed(sinr[ue])));
    showTile("rate", fixed(sum(mean("rate")), 2), `bit/s/Hz, from ${antennas} antenna${antennas > 1 ? "s" : ""} to ${ues} UE${ues > 1 ? "s" : ""}`);
    write(byId("glance"), `${fixed(sum(mean("rate")))}\nbit/s/Hz`);
    showTile("sinr", `${fixed(weakest)} dB`, `the SINR of UE ${sinr.indexOf(weakest)}`);
  }

  showLinks(points) {
    let worst = { share: 1 };
    for (const { name, gauge, load, rate } of this.links) {
      const total = (count) => sum(points.map((point) => point.links[name][count]));
      const used = total("bits") / total("room"), settled = total("delivered") + total("dropped");
      const share = settled ? (total("delivered") - total("late")) / settled : 1;
      if (share < worst.share) worst = { share, name };
      gauge.firstChild.style.width = `${100 * Math.min(used, 1)}%`;
      gauge.classList.toggle("full", used > 0.95);
      write(load, percent(used));
      write(rate, ` of ${prefixed(Number(points.at(-1).links[name].rate.toPrecision(3)), " ")}bit/s`);
    }
    const tone = worst.share >= 0.99 ? "good" : worst.share >= 0.9 ? "fair" : "bad";
    showTile("links", percent(worst.share), worst.name ? `on the worst link, ${worst.name}` : "on every link", tone);
  }

  showHost(points) {
    const { realtime, slots } = this.setup, timeS = points.at(-1).timeS, now = performance.now();
    if (realtime) {
      const overdue = sum(points.map((point) => point.overdue)) / (slots * sum(points.map((point) => point.frames)));
      const behindMs = 1000 * Math.max(...points.map((point) => point.behindS));
      const note = `${percent(overdue)} of slots overdue, ${fixed(behindMs, 0)} ms behind`;
      showTile("host", overdue < 0.01 ? "Keeps up" : "Falls behind", note, overdue < 0.01 ? "good" : "bad");
    } else if (!this.timed || now - this.timed.at > 1000) {
      const speed = this.timed && (1000 * (timeS - this.timed.timeS)) / (now - this.timed.at);
      showTile("host", speed ? `${Number(speed.toPrecision(2))} ×` : "–", "real time, on the virtual clock");
      this.timed = { at: now, timeS };
    }
  }

  showPictures({ clouds, phases_deg: phases }) {
    if (!phases) return;
    this.clouds.forEach((canvas, ue) => drawCloud(canvas, clouds?.[ue] ?? [], this.setup.ideal, ue));
    this.setup.surfaces.forEach(({ rows, columns, first }, index) => {
      drawPhases(this.patterns[index], phases.slice(first, first + rows * columns), rows, columns);
    });
  }

  showTotals({ links, radio, frames, frames_planned: planned, clock }) {
    const of = planned ? ` of ${counted(planned)}` : "";
    write(byId("clock"), `${counted(frames)}${of} frames · ${clockTime(Number(clock.emulated_s.toFixed(1)))} on the ${clock.mode} clock`);
    for (const { name, counts: [onTime, late, dropped] } of this.links) {
      const link = links[name];
      write(onTime, counted(link.delivered - link.late));
      write(late, counted(link.late), link.late ? "fair" : "");
      write(dropped, counted(link.dropped), link.dropped ? "bad" : "");
    }
    byId("radio").hidden = !radio;
    byId("radio").querySelector("tbody").replaceChildren(...Object.entries(radio?.ports ?? {}).map(([name, port]) => {
      const levels = [port.recent_dbfs, port.peak_dbfs].map((level) => (level === null ? "silent" : fixed(level)));
      const cells = [counted(port.samples), ...levels].map((text) => element("td", {}, text));
      return element("tr", {}, element("th", { scope: "row" }, name), ...cells);
    }));
  }

  showStatus({ status, reason, frames, radio, gaps }) {
    if (status !== "running") {
      const ending = { done: "has ended", interrupted: "has ended early" }[status] ?? "has ended with a failure";
      const text = `The run ${ending} after ${counted(frames)} frames${reason ? `: ${reason}` : "."}`;
      announce(status === "failed" ? "Failed" : "Ended", text, status === "failed" ? "bad" : "", false);
      return false;
    }
    const absent = gaps.filter((gap) => gap.last_frame === null).map((gap) => gap.node);
    const awaited = [...absent, ...(radio?.waiting_for ?? []).map((port) => `radio.${port}`)];
    if (awaited.length) announce("Waiting", `Waiting for ${awaited.join(", ")}.`, "fair", true);
    else if (frames) announce("Running", "", "good", true);
    else announce("Starting", "The nodes are starting. A first run also compiles the solvers.", "fair", true);
    return true;
  }
}

function newFigure(place, caption, subject) {
  const canvas = element("canvas", { role: "img", "aria-label": `${subject} ${caption}` });
  const figure = element("figure", {}, canvas, element("figcaption", {}, caption));
  byId(place).append(figure);
  return [canvas, figure];
}

function newLinkRow(name) {
  const gauge = element("span", { class: "gauge" }, element("span"));
  const load = element("span"), rate = element("small"), faults = element("canvas", { "aria-hidden": true });
  const counts = ["on-time", "late", "dropped"].map((count) => element("td", { "data-count": count }));
  byId("links").tBodies[0].append(element("tr", { "data-link": name },
    element("th", { scope: "row" }, name),
    element("td", { class: "load" }, gauge, load, rate),
    element("td", { class: "history" }, faults),
    ...counts));
  return { name, gauge, load, rate, faults, counts };
}

function showTile(name, value, note, tone) {
  const [, valueLine, noteLine] = byId(`tile-${name}`).children;
  write(valueLine, value, tone);
  write(noteLine, note);
}

function announce(word, notice, tone, steerable) {
  write(byId("status"), word, tone);
  write(byId("notice"), notice, tone);
  byId("groups").disabled = byId("stop").disabled = !steerable;
}

async function watch() {
  let bench;
  readTheme();
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => { readTheme(); bench?.draw(); });
  window.addEventListener("resize", () => { bench?.draw(); bench?.plan?.show(bench.plan.plan); });
  byId("stop").addEventListener("click", () => call("api/stop", {}).catch((error) => write(byId("notice"), error.message, "bad")));
  for (;;) {
    const began = performance.now();
    const state = await call(`api/state?page${bench ? `&after=${bench.frame}` : ""}`).catch(() => null);
    if (!state) {
      announce("Connection lost", "The connection to the run is lost. The page keeps trying.", "bad", false);
      await pause(RETRY_MS);
    } else if ((bench ??= new Bench(state.setup)).show(state)) {
      await pause(POLL_MS - (performance.now() - began));
    } else {
      return;
    }
  }
}

watch();
