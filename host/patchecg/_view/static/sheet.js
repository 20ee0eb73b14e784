// The review page's three drawings: the sheet of ECG paper, the overview, and a group's beats.

import { beatMark, blank, COLOURS, INK, label, MM_PER_S, MUTED, pen, rule, shade } from "./paper.js";

const MARKS_PX = 26, FOOT_PX = 16, LANE_PX = 13, LEFT_PX = 72;
const GAINS_MM_PER_MV = [40, 20, 10, 5, 2.5, 1.25, 0.6, 0.3, 0.1, 0.03];
const LANE_NAMES = { gap: "missing", press: "button", run: "runs", pause: "pauses" };

// Rows of paper for one stretch. It knows where each time and height lies, for the pointer.
export class Sheet {
  constructor(canvas, data, { at, seconds }, gain) {
    Object.assign(this, { canvas, data, at, seconds });
    const narrow = canvas.clientWidth < 700;
    this.rows = { 10: narrow ? 2 : 1, 20: narrow ? 4 : 2, 30: narrow ? 5 : 3, 60: narrow ? 6 : 4, 120: 6, 300: 10 }[seconds] ?? 1;
    canvas.classList.toggle("low", seconds === 10 && !narrow);
    [this.rowS, this.rowPx] = [seconds / this.rows, canvas.clientHeight / this.rows];
    this.mm = canvas.clientWidth / (this.rowS * MM_PER_S);
    [this.headPx, this.footPx] = this.rowPx > 75 ? [MARKS_PX, FOOT_PX] : [9, 0];
    const known = Float64Array.from(data.samples.filter((value) => value !== null)).sort();
    const cut = this.rows > 2 ? Math.floor(known.length / 2000) : 0; // on a page of minutes, one jolt must not shrink all
    const [low, high] = known.length ? [known[cut], known.at(-1 - cut)] : [0, 1];
    const fitsPx = (this.rowPx - this.headPx - this.footPx) / (high - low || 1), most = this.rows > 2 ? 40 : 10;
    this.gain = gain || (GAINS_MM_PER_MV.find((each) => each <= most && each * this.mm <= fitsPx) ?? fitsPx / this.mm);
    this.pxPerUnit = data.unit === "mV" ? this.gain * this.mm : (fitsPx * (gain || 9)) / 10;
    this.middle = (low + high) / 2;
  }

  get scale() {
    const height = this.data.unit === "mV" ? ` by ${Number((5 / this.gain).toPrecision(2))} mV` : `; the unit is ${this.data.unit}`;
    return 5 * this.mm >= 3 ? `A large square is 0.2 s${height}.` : "";
  }

  place(atS) {
    const row = Math.min(Math.max(Math.floor((atS - this.at) / this.rowS), 0), this.rows - 1);
    return { x: this.#x(atS, row), top: row * this.rowPx, row };
  }

  pointed({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect(), y = clientY - box.top;
    const row = Math.min(Math.max(Math.floor(y / this.rowPx), 0), this.rows - 1);
    const atS = this.at + this.rowS * (row + Math.min(Math.max((clientX - box.left) / box.width, 0), 1));
    return { atS, value: this.middle + (this.#y(this.middle, row) - y) / this.pxPerUnit, onMarks: y - row * this.rowPx < this.headPx };
  }

  // The time of the beat within some pixels of a time, if there is one.
  beatNear(atS, pixels) {
    const apart = (timeS) => Math.abs(timeS - atS) * MM_PER_S * this.mm;
    return this.data.beats.times_s.filter((timeS) => apart(timeS) < pixels).sort((a, b) => apart(a) - apart(b))[0];
  }

  draw(clock, { beatS, caliper, dragS, focusS }) {
    const context = blank(this.canvas), { samples, first_s, step_s, spans, events } = this.data;
    rule(context, this.mm);
    for (const [fromS, toS, kind] of spans) {
      this.#eachRow(fromS, toS, (x, top, width) => {
        shade(context, kind, x, top, width, this.rowPx);
        if (this.footPx && width > 50) label(context, LANE_NAMES[kind] ?? kind, x + 4, top + this.headPx + 8, COLOURS[kind]);
      });
    }
    for (let row = 0; row < this.rows; row++) {
      const index = (rows) => (this.at + rows * this.rowS - first_s) / step_s;
      const [first, stop] = [Math.max(Math.floor(index(row)), 0), Math.min(index(row + 1) + 1, samples.length)];
      pen(context, first, stop, (k) => this.#x(first_s + k * step_s, row), (k) => this.#y(samples[k] ?? NaN, row), INK, this.rows > 2 ? 0.8 : 1.3);
    }
    this.#drawTimes(context, clock);
    this.#drawBeats(context, beatS);
    for (const [fromS, lengthS, text] of events) {
      const { x, top } = this.place(Math.max(fromS, this.at));
      if (fromS >= this.at) this.#upright(context, fromS, INK);
      if (lengthS) this.#eachRow(fromS, fromS + lengthS, (left, above, width) => context.fillRect(left, above + this.rowPx - 2, width, 2));
      const right = x > context.width - 150;
      label(context, text.slice(0, 80), x + (right ? -4 : 4), top + this.rowPx - this.footPx - 9, INK, right ? "right" : "left");
    }
    for (const atS of [dragS, focusS]) if (atS >= this.at && atS < this.at + this.seconds && atS !== beatS) this.#upright(context, atS, COLOURS.usual);
    if (caliper) this.#drawCaliper(context, caliper);
  }

  #x(atS, row) {
    return (atS - this.at - row * this.rowS) * MM_PER_S * this.mm;
  }

  #y(value, row) {
    return (row + 0.5) * this.rowPx + (this.headPx - this.footPx) / 2 - (value - this.middle) * this.pxPerUnit;
  }

  #eachRow(fromS, toS, paint) {
    for (let row = 0; row < this.rows; row++) {
      const [left, right] = [Math.max(this.#x(fromS, row), 0), Math.min(this.#x(toS, row), this.canvas.clientWidth)];
      if (right >= left) paint(left, row * this.rowPx, right - left);
    }
  }

  #upright(context, atS, colour) {
    const { x, top } = this.place(atS);
    context.fillStyle = colour;
    for (let y = 0; y < this.rowPx; y += 8) context.fillRect(x - 0.5, top + y, 1.5, 4);
  }

  #drawTimes(context, clock) {
    const stepS = this.footPx ? [1, 2, 5, 10].find((each) => each * MM_PER_S * this.mm > 90) ?? this.rowS : this.rowS;
    const firstS = this.footPx ? Math.ceil((clock.originS + this.at) / stepS) * stepS - clock.originS : this.at;
    for (let atS = firstS; atS < Math.min(this.at + this.seconds - 1e-6, clock.seconds); atS += stepS) {
      const { x, top } = this.place(atS + 1e-6);
      label(context, clock.time(atS), x + 3, top + this.rowPx - 8);
      context.fillRect(x, top + this.rowPx - 14, 1, 14);
    }
  }

  #drawBeats(context, beatS) {
    const { times_s, kinds, unsure, edited, rr_ms } = this.data.beats, size = this.footPx ? 4.5 : 2.6, y = this.headPx / 2;
    times_s.forEach((atS, k) => {
      const { x, top } = this.place(atS), gapPx = ((rr_ms[k] ?? 0) / 1000) * MM_PER_S * this.mm;
      if (atS === beatS) shade(context, "usual", x - 9, top, 18, this.rowPx);
      if (unsure[k]) label(context, "?", x, top + y, MUTED, "center");
      else beatMark(context, kinds[k], x, top + y, size);
      Object.assign(context, { strokeStyle: INK, lineWidth: 1.2 });
      if (edited[k]) context.strokeRect(x - 2 * size, top + y - 2 * size, 4 * size, 4 * size);
      if (gapPx > 46 && this.footPx && x > gapPx / 2) label(context, rr_ms[k], x - gapPx / 2, top + y, MUTED, "center");
    });
    for (const { x, top } of this.data.deleted_s.map((atS) => this.place(atS))) label(context, "✕", x, top + y, MUTED, "center");
  }

  #drawCaliper(context, { from, to }) {
    this.#eachRow(Math.min(from.atS, to.atS), Math.max(from.atS, to.atS), (x, top, width) => shade(context, "usual", x, top, width, this.rowPx));
    for (const { atS, value } of [from, to].filter(({ atS }) => atS >= this.at && atS <= this.at + this.seconds)) {
      const { x, row } = this.place(atS);
      this.#upright(context, atS, COLOURS.usual);
      context.fillRect(x - 12, this.#y(value, row), 24, 1.5);
    }
  }
}

// The heart rate over lanes of marks. Returns the function that gives the time under the pointer.
export function drawOverview(canvas, { seconds, rates_bpm, lanes, bins }, clock, view) {
  const names = Object.keys(lanes), rateHeight = 64;
  canvas.style.height = `${rateHeight + LANE_PX * names.length + 20}px`;
  const context = blank(canvas), width = context.width - LEFT_PX, x = (share) => LEFT_PX + share * width;
  const known = rates_bpm.filter(Boolean), [low, high] = [Math.min(50, ...known), Math.max(100, ...known)];
  const y = (bpm) => 8 + (rateHeight - 18) * (high - bpm) / (high - low);
  for (const bpm of [low, high]) {
    label(context, `${Math.round(bpm)} bpm`, LEFT_PX - 6, y(bpm), MUTED, "right");
    context.fillStyle = "#d9dde2";
    context.fillRect(LEFT_PX, y(bpm), width, 1);
  }
  pen(context, 0, rates_bpm.length, (k) => x((k + 0.5) / rates_bpm.length), (k) => y(rates_bpm[k] ?? NaN), COLOURS.usual);
  names.forEach((name, row) => {
    const top = rateHeight + LANE_PX * row;
    label(context, LANE_NAMES[name] ?? name, LEFT_PX - 6, top + 5, MUTED, "right");
    context.fillStyle = "#f0f2f4";
    context.fillRect(LEFT_PX, top, width, LANE_PX - 3);
    context.fillStyle = COLOURS[name];
    for (const bin of lanes[name]) context.fillRect(x(bin / bins), top, Math.max(width / bins, 1.5), LANE_PX - 3);
  });
  const stepS = [1, 5, 15, 60, 300, 900, 1800, 3600, 10800, 21600, 43200].find((each) => (each / seconds) * width > 80);
  const everyS = stepS ?? 86400 * Math.ceil((80 * seconds) / width / 86400);
  for (let atS = Math.ceil(clock.originS / everyS) * everyS - clock.originS; x(atS / seconds) < context.width - 45; atS += everyS) {
    const text = !stepS && clock.known ? clock.date(atS) : clock.time(atS).replace(everyS < 60 ? "" : /:\d\d$/, "");
    label(context, text, x(atS / seconds) + 3, context.height - 9);
    context.fillRect(x(atS / seconds), context.height - 20, 1, 14);
  }
  Object.assign(context, { strokeStyle: INK, lineWidth: 1.5 });
  context.strokeRect(x(view.at / seconds), 1, Math.min(view.seconds / seconds, 1) * width, context.height - 22);
  return ({ clientX }) => (seconds * (clientX - canvas.getBoundingClientRect().left - LEFT_PX)) / width;
}

export function drawGroup(canvas, examples, colour) {
  const context = blank(canvas), levelled = examples.map((row) => row.map((value) => (value ?? NaN) - (row[0] ?? 0)));
  const known = levelled.flat().filter(Number.isFinite), [low, high] = [Math.min(...known), Math.max(...known)];
  const length = Math.max(...examples.map((row) => row.length));
  for (const row of levelled) {
    const y = (k) => 3 + ((context.height - 6) * (high - row[k])) / (high - low);
    pen(context, 0, row.length, (k) => (k * context.width) / length, y, `${colour}99`, 1);
  }
}
