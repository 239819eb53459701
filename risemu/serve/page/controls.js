// A control for each key that may change, and the run's answer beside it.

const ANSWER_MS = 4000;
const SEND_EVERY_MS = 80;

/** Sends changes one at a time. While one is on its way, only the newest of the next waits. */
class Sender {
  frame = -1; // from which the last change holds

  constructor(answer) {
    this.answer = answer;
  }

  async send(values) {
    this.waiting = values;
    if (this.busy) return;
    this.busy = true;
    while (this.waiting) {
      const next = this.waiting;
      this.waiting = null;
      try {
        this.frame = (await call("api/set", next)).frame;
        this.say(`Holds from frame ${counted(this.frame)}.`, "good");
      } catch (error) {
        this.say(error.message, "bad");
      }
      await pause(SEND_EVERY_MS);
    }
    this.busy = false;
  }

  /** A refusal stays until the next attempt. */
  say(text, tone) {
    clearTimeout(this.timer);
    this.refused = tone === "bad";
    write(this.answer, text, tone);
    if (tone === "good") this.timer = setTimeout(() => write(this.answer, ""), ANSWER_MS);
  }
}

class Control {
  constructor({ key, group, unit, meaning, takes, choices, stops }) {
    Object.assign(this, { key, unit, stops });
    const id = `key-${key}`;
    this.about = takes ? `${meaning} Takes ${takes}.` : meaning;
    this.help = element("p", { class: "help note", id: `${id}-help` });
    this.sender = new Sender(element("p", { class: "answer", role: "status", id: `${id}-answer` }));
    const named = { id, name: key, "aria-describedby": `${id}-help ${id}-answer` };
    this.field = choices
      ? element("select", named, ...choices.map((choice) => element("option", {}, choice)))
      : element("input", { ...named, type: "text", autocomplete: "off", spellcheck: "false" });
    const headed = key.includes(`${group.split(".")[0]}.`) ? key.lastIndexOf(".") + 1 : 0; // by its group
    this.root = element("div", { class: `control ${choices ? "choice" : stops ? "number" : "list"}` },
      element("label", { for: id }, element("span", { class: "prefix" }, key.slice(0, headed)), key.slice(headed)),
      this.field,
      ...(choices ? [] : [element("span", { class: "note" }, unit)]),
      ...(stops ? [this.newSlider()] : []),
      this.sender.answer,
      this.help);
    this.field.addEventListener("input", () => { this.typing = true; });
    this.field.addEventListener("change", () => this.submit());
    this.field.addEventListener("keydown", ({ key: pressed }) => {
      if (pressed === "Enter" && !choices) this.submit();
      if (pressed === "Escape") {
        this.typing = false;
        this.sender.say("");
      }
    });
    this.field.addEventListener("blur", () => { this.typing = false; });
  }

  newSlider() {
    const most = this.stops.length - 1;
    this.slider = element("input", { type: "range", min: 0, max: most, "aria-label": `${this.key} slider` });
    this.slider.addEventListener("input", () => {
      const value = this.stops[this.slider.value];
      this.display(value);
      this.sender.send({ [this.key]: value });
    });
    const [least, greatest] = [0, most].map((at) => element("span", {}, prefixed(this.stops[at])));
    return element("div", { class: "track" }, least, this.slider, greatest);
  }

  submit() {
    if (!this.typing && this.field.tagName === "INPUT" && this.sender.busy) return;
    this.typing = false;
    let value = this.field.value.trim();
    try {
      if (typeof this.value !== "string") value = JSON.parse(value);
    } catch {
      // The run reads text such as 2M, 5ms or none, and refuses what it cannot.
    }
    this.sender.send({ [this.key]: value });
  }

  /** Follows the run, unless the user is typing or has a change that is not yet in force. */
  show(value, frame, idle) {
    const { busy, refused, frame: from } = this.sender;
    const help = idle ? `No effect just now: ${idle}. ${this.about}` : this.about;
    if (help !== this.help.textContent) this.root.title = this.help.textContent = help;
    this.root.classList.toggle("idle", Boolean(idle));
    const mending = refused && document.activeElement === this.field && this.field.tagName === "INPUT";
    this.field.setAttribute("aria-invalid", Boolean(mending));
    this.value = value;
    if (!(this.typing || mending || busy || frame < from)) this.display(value);
  }

  display(value) {
    let text = typeof value === "string" ? value : JSON.stringify(value).replaceAll(",", ", ");
    if (value === null) text = "none";
    else if (this.unit === "bit/s") text = prefixed(value);
    else if (this.unit === "dBm") text = String(Number(value.toFixed(2)));
    if (this.field.value !== text) this.field.value = text;
    if (this.slider && this.slid !== text) {
      const distances = this.stops.map((stop) => Math.abs(stop - (value ?? this.stops[0])));
      this.slider.value = distances.indexOf(Math.min(...distances));
      this.slider.setAttribute("aria-valuetext", `${(this.slid = text)} ${this.unit}`);
    }
  }
}

function buildControls(described) {
  const groups = new Map();
  return described.map((description) => {
    const { group } = description, control = new Control(description);
    if (!groups.has(group)) {
      groups.set(group, element("details", { open: "" }, element("summary", {}, group)));
      byId("groups").append(groups.get(group));
    }
    groups.get(group).append(control.root);
    return control;
  });
}
