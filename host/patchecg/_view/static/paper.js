// ECG paper and the pen, for both pages. Places are in CSS pixels.

export const MM_PER_S = 25, INK = "#15191e", MUTED = "#5b6470";
export const COLOURS = {
  usual: "#1560a8", early: "#2f7d55", different: "#c2570c", run: "#c2570c", pause: "#c2188b", press: INK,
  irregular: "#6b7f1a", "no beats": "#c2188b", noisy: "#b57d05", smoothed: "#2a8f9c", clipped: "#8a56ac",
  flat: "#8c6d4f", "lead off": "#c43d3d", gap: "#4a515b", "not stored": "#7d8794",
};

// Give a canvas as many pixels as it covers, clear it, and return its context and its size.
export function blank(canvas) {
  const { width, height } = canvas.getBoundingClientRect();
  const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width + 1, height + 1);
  return Object.assign(context, { font: "12px Arial, sans-serif", lineJoin: "round", width, height });
}

// `mm` is the size of a small square. Lines that would be too close to tell apart are left out.
export function rule(context, mm) {
  const { width, height } = context;
  context.fillStyle = "#fffbfa";
  context.fillRect(0, 0, width, height);
  const rulings = [[mm, "#f7e2e0"], [5 * mm, "#eebcb8"], [25 * mm, "#eebcb8"]];
  for (const [step, colour] of rulings.filter(([step]) => step >= 3)) {
    context.fillStyle = step < 12 && step > mm ? rulings[0][1] : colour;
    for (let x = 0; x < width; x += step) context.fillRect(Math.round(x), 0, 1, height);
    for (let y = 0; y < height; y += step) context.fillRect(0, Math.round(y), width, 1);
  }
}

// Join the points from `first` to `stop`. The pen lifts wherever y is not a number.
export function pen(context, first, stop, x, y, colour = INK, lineWidth = 1.2) {
  Object.assign(context, { strokeStyle: colour, lineWidth });
  context.beginPath();
  for (let k = first, down = false; k < stop; k++) {
    const height = y(k);
    if (Number.isFinite(height)) context[down ? "lineTo" : "moveTo"](x(k), height);
    down = Number.isFinite(height);
  }
  context.stroke();
}

export function shade(context, kind, x, y, width, height) {
  context.fillStyle = `${COLOURS[kind]}29`;
  context.fillRect(x, y, Math.max(width, 1), height);
}

// A dot for a usual beat, a triangle for an early one and a diamond for a different one, as in the report.
export function beatMark(context, kind, x, y, size) {
  const corners = { early: [[-1.3, 0], [1, -1.2], [1, 1.2]], different: [[-1.4, 0], [0, -1.4], [1.4, 0], [0, 1.4]] }[kind];
  context.fillStyle = COLOURS[kind] ?? MUTED;
  context.beginPath();
  if (corners) corners.forEach(([across, down]) => context.lineTo(x + size * across, y + size * down));
  else context.arc(x, y, 0.8 * size, 0, 2 * Math.PI);
  context.fill();
}

export function label(context, text, x, y, colour = MUTED, textAlign = "left") {
  Object.assign(context, { fillStyle: colour, textAlign, textBaseline: "middle" });
  context.fillText(text, x, y);
}
