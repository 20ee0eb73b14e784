// The latest frames, in rings of fixed size, and the pen that draws them over the paper.

import { beatMark, blank, MM_PER_S, pen, rule, shade } from "./paper.js";

const KEPT_S = 24;
const CUSHION_S = 0.5; // frames come in bursts, so the pen stays this far behind the newest
const HEIGHT_MM = 40, LEAD_IN_MM = 10;
const BASELINE_MM = 25; // from the top
const SHADES = { lead_off: "lead off", clipped: "clipped", noisy: "noisy", gap: "gap" };

export class Trace {
  run = -1; // changes whenever the board's stream starts afresh
  next = 0; // the index of the first frame still to come
  pen = 0; // the index at the right edge

  take({ run, fs, first, raw, clean, flags, bits }) {
    if (!flags.length) return;
    if (run !== this.run || first !== this.next) {
      this.size = Math.ceil(KEPT_S * fs);
      this.rings = { raw: new Float32Array(this.size), clean: new Float32Array(this.size) };
      Object.assign(this, { run, fs, bits, oldest: first, flags: new Uint8Array(this.size) });
      this.pen = first + flags.length - CUSHION_S * fs;
    }
    flags.forEach((flag, k) => {
      const at = (first + k) % this.size;
      this.rings.raw[at] = raw[k] ?? NaN;
      this.rings.clean[at] = clean[k] ?? NaN;
      this.flags[at] = flag & bits.lead_off ? bits.lead_off : flag; // a loose lead clips too, but one shade is enough
    });
    this.next = first + flags.length;
    this.oldest = Math.max(this.oldest, this.next - this.size);
  }

  // Move at the paper's speed, a little faster or slower to keep the cushion, since no two clocks agree.
  advance(seconds) {
    if (!this.size) return;
    const behindS = (this.next - this.pen) / this.fs - CUSHION_S;
    const speed = 1 + Math.max(-0.1, Math.min(0.5, behindS / 4));
    this.pen = Math.min(this.pen + (behindS > 3 ? behindS : speed * seconds) * this.fs, this.next);
  }

  // Draw the ring that has the canvas's id, after a pulse of 1 mV.
  draw(canvas, mmPerMv) {
    const context = blank(canvas), mm = context.height / HEIGHT_MM, y = (mv) => mm * (BASELINE_MM - mv * mmPerMv);
    if (!mm) return;
    rule(context, mm);
    pen(context, 0, 6, (k) => mm * [1, 2.5, 2.5, 7.5, 7.5, 9][k], (k) => y([0, 0, 1, 1, 0, 0][k]));
    if (!this.size) return;
    const step = (mm * MM_PER_S) / this.fs;
    const first = Math.max(this.oldest, Math.ceil(this.pen - (context.width - mm * LEAD_IN_MM) / step));
    const shown = Array.from({ length: Math.max(Math.floor(this.pen) - first, 0) }, (_, k) => (first + k) % this.size);
    const x = (k) => context.width - (this.pen - first - k) * step;
    for (const [name, kind] of Object.entries(SHADES)) {
      for (let k = 0, start = 0; k <= shown.length; k++) {
        if (k < shown.length && this.flags[shown[k]] & this.bits[name]) continue;
        if (k > start) shade(context, kind, x(start), 0, x(k) - x(start), context.height);
        start = k + 1;
      }
    }
    shown.forEach((at, k) => {
      if (canvas.id === "clean" && this.flags[at] & this.bits.beat) beatMark(context, "usual", x(k), 2.5 * mm, 1.1 * mm);
    });
    const ring = this.rings[canvas.id], level = canvas.id === "raw" ? this.#level(shown) : 0;
    pen(context, 0, shown.length, x, (k) => y(ring[shown[k]] - level), undefined, 0.3 * mm);
  }

  // The raw trace may sit on hundreds of millivolts of electrode offset, so the paper follows its mean.
  #level(shown) {
    const ring = this.rings.raw;
    const good = shown.filter((at) => !(this.flags[at] & this.bits.lead_off) && !Number.isNaN(ring[at]));
    if (good.length) {
      const mean = good.reduce((sum, at) => sum + ring[at], 0) / good.length;
      this.level = Math.abs(mean - this.level) < 3 ? this.level + 0.02 * (mean - this.level) : mean;
    }
    return this.level ?? 0;
  }
}
