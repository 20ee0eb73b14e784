// Times as people read and type them: by the clock if the start is known, and since the start if not.

const DAY_S = 86400;
const two = (number) => String(Math.floor(number)).padStart(2, "0");

export function duration(seconds) {
  if (seconds < 59.95) return `${seconds.toFixed(1).replace(/\.0$/, "")} s`;
  const [whole, minutes] = [Math.round(seconds), Math.round(seconds / 60)];
  return whole < 3600 ? `${Math.floor(whole / 60)} min ${whole % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export class Clock {
  // The start is read as UTC, so that the browser's own time zone cannot move it.
  constructor(start, seconds) {
    Object.assign(this, { known: Boolean(start), originS: start ? Date.parse(`${start}Z`) / 1000 : 0, seconds });
  }

  time(atS) {
    const total = this.originS + atS + 1e-4, hours = Math.floor(total / 3600);
    return `${this.known ? two(((hours % 24) + 24) % 24) : hours}:${two(((total / 60) % 60 + 60) % 60)}:${two((total % 60 + 60) % 60)}`;
  }

  date(atS) {
    return new Date(1000 * (this.originS + atS)).toISOString().slice(0, 10);
  }

  moment(atS) {
    return this.known && this.seconds > DAY_S ? `${this.date(atS)} ${this.time(atS)}` : this.time(atS);
  }

  // Return the seconds from the start, or NaN. Of several days, a time without a date means the one nearest to `nearS`.
  parse(text, nearS) {
    const [, date, hours, minutes, seconds = 0] = /^\s*@?(\d{4}-\d\d-\d\d)?[ T]*(\d+)[:.]([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?\s*$/.exec(text) ?? [];
    const inDayS = 3600 * hours + 60 * minutes + Number(seconds);
    const inside = (atS) => (atS > -60 && atS <= this.seconds ? Math.max(atS, 0) : NaN);
    if (!this.known) return inside(date ? NaN : inDayS);
    if (date) return inside(Date.parse(`${date}T00:00Z`) / 1000 + inDayS - this.originS);
    const firstS = Math.floor(this.originS / DAY_S) * DAY_S + (inDayS < DAY_S ? inDayS : NaN) - this.originS;
    const found = Array.from({ length: this.seconds / DAY_S + 2 }, (_, day) => inside(firstS + day * DAY_S));
    return found.filter(Number.isFinite).sort((a, b) => Math.abs(a - nearS) - Math.abs(b - nearS))[0] ?? NaN;
  }
}
