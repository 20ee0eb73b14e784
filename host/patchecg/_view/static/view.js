// Asks the server for its state several times a second, and shows it.

import { ask, element, write } from "./server.js";
import { Trace } from "./trace.js";

const POLL_MS = 120, SILENT_MS = 2500;
const WORDS = {
  good: ["Electrodes on", "Beats are being found."],
  settling: ["Starting", "Keep still for a few seconds."],
  "lead-off": ["Lead off", "An electrode is loose. Press each one onto the skin and check its wire."],
  clipped: ["Signal clipped", "It is too large for the amplifier. Keep still, and check the electrodes."],
  noisy: ["Too noisy", "Noise hides the beats. Keep still, and check that the electrodes stick."],
  "no-beats": ["No beats found", "Check where the electrodes are and that they stick."],
  pause: ["No beat for some seconds", "The electrodes are on and the signal is quiet, so this may be a pause of the heart."],
  silent: ["No answer", "patchecg view does not answer, so nothing here is live."],
  waiting: ["Waiting for the board", ""],
  closed: ["Stopped", "patchecg view is no longer running. Start it again and open the address that it prints."],
  refused: ["Wrong address", "Open the whole address that patchecg view printed."],
};

const trace = new Trace();

function show({ state, detail, source, rate_bpm, recorder }) {
  const live = !["waiting", "silent", "closed", "refused"].includes(state), recording = Boolean(recorder?.recording);
  element("status").dataset.state = state;
  write("headline", WORDS[state][0]);
  write("advice", detail || WORDS[state][1]);
  write("rate", rate_bpm ? String(rate_bpm) : "––");
  if (source) write("source", source);
  if (recorder) write("saved", [...recorder.earlier, recorder.message].join("\n"));
  else if (state === "closed") write("saved", element("saved").textContent.replace(/\n?Recording to .*$/, ""));
  write("record", recording ? `Stop ${minutes(recorder.seconds)}` : "Record");
  element("record").classList.toggle("recording", recording);
  element("record").disabled = !live && !recording;
  document.querySelector("main").classList.toggle("stale", !live);
}

function minutes(seconds) {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}

async function poll() {
  let waitMs = POLL_MS;
  try {
    const response = await ask(`state?run=${trace.run}&next=${trace.next}`, { limitMs: SILENT_MS });
    const answer = response.ok ? await response.json() : { state: "refused" };
    if (answer.frames) trace.take(answer.frames);
    else if (!response.ok) waitMs = 1000;
    show(answer);
  } catch (error) {
    show({ state: error.name === "TimeoutError" ? "silent" : "closed" });
    waitMs = 1000;
  }
  setTimeout(poll, waitMs);
}

let drawnMs = 0;
function draw(nowMs) {
  trace.advance((nowMs - drawnMs) / 1000);
  drawnMs = nowMs;
  for (const canvas of document.querySelectorAll("canvas")) trace.draw(canvas, Number(element("gain").value));
  requestAnimationFrame(draw);
}

element("record").addEventListener("click", ({ target }) => {
  ask(target.classList.contains("recording") ? "stop" : "record", { method: "POST" }).catch(() => show({ state: "closed" }));
});
addEventListener("hashchange", () => location.reload());
poll();
requestAnimationFrame(draw);
