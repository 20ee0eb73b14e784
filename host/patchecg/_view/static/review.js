// The review page: where it looks, what is selected, and what each button and key does.

import { Clock, duration } from "./clock.js";
import { COLOURS } from "./paper.js";
import { ask, element, key, write } from "./server.js";
import { drawGroup, drawOverview, Sheet } from "./sheet.js";

const ZOOMS_S = [2, 5, 10, 20, 30, 60, 120, 300], POLL_MS = 1500, NEAR_PX = 14, DRAG_PX = 4;
const STEP_KEYS = { p: "pause", r: "run", o: "odd", b: "press", i: "irregular" };
const EDIT_KEYS = { u: "usual", e: "early", d: "different", x: "delete", delete: "delete", backspace: "delete" };

const view = { at: 0, seconds: 10, channel: "" };
let marks = {}; // the selected beat, the caliper, and the place that was last stepped to
let state, overview, clock, sheet, overviewTime, pointer, pressed;
let asked = 0, working = Promise.resolve();

// Asking ---------------------------------------------------------------------------------------------------------------

async function get(path, options) {
  const response = await ask(path, options).catch(() => {
    throw new Error("patchecg review is no longer running. Every earlier edit is saved; start it again to go on.");
  });
  if (!response.ok) throw new Error(await response.text());
  return options?.raw ? response : response.json();
}

function say(text, alarming = false) {
  write("message", text);
  element("message").classList.toggle("alert", alarming);
}

// What the user does is carried out in order, so that quick keys act on what the last one left.
function doing(action) {
  working = working.then(action).catch((error) => say(error.message, true));
}

async function refresh(fresh) {
  const changed = fresh.version !== state?.version;
  state = fresh;
  if (!changed) return;
  document.title = `Review: ${state.name}`;
  write("name", state.name);
  write("problem", state.problem ?? "");
  element("undo").disabled = !state.undo || Boolean(state.problem);
  element("redo").disabled = !state.redo || Boolean(state.problem);
  const first = !overview;
  overview = await get("overview");
  clock = new Clock(overview.start, overview.seconds);
  if (first) setUp();
  await show();
  showCounts();
  showEpisodes();
  get("groups").then(showGroups).then(() => get("variability")).then(showVariability).catch(() => {});
}

async function edit(wish, done) {
  if (state.problem) throw new Error(state.problem);
  await refresh(await get("edit", { method: "POST", body: wish }));
  say(`${done} Saved in ${state.file}.`);
}

// Showing --------------------------------------------------------------------------------------------------------------

async function show() {
  view.at = Math.max(Math.min(view.at, overview.seconds - view.seconds), 0);
  history.replaceState(null, "", `#${key}&${new URLSearchParams({ ...view, at: view.at.toFixed(3) })}`);
  const [mine, wanted] = [++asked, { ...view }], data = await get(`paper?${new URLSearchParams(view)}`);
  if (mine !== asked) return;
  sheet = new Sheet(element("paper"), data, wanted, Number(element("gain").value));
  if (marks.beatS !== undefined) marks.beatS = sheet.beatNear(marks.beatS, 0.075 * 25 * sheet.mm);
  element("zoom").value = view.seconds;
  element("channel").value = view.channel || overview.channels[0];
  write("place", `${clock.moment(view.at)} to ${clock.time(Math.min(view.at + view.seconds, overview.seconds))}. ${sheet.scale}`);
  overviewTime = drawOverview(element("overview"), overview, clock, view);
  paint();
}

function paint() {
  sheet.draw(clock, marks);
  const { beats, unit } = sheet.data, index = beats.times_s.indexOf(marks.beatS), { from, to } = marks.caliper ?? {};
  let text = "Click a beat to select it. Drag across the paper to measure or mark a stretch.";
  if (index >= 0) {
    const facts = [
      beats.unsure[index] ? "too noisy to judge" : beats.kinds[index],
      beats.rr_ms[index] && `${beats.rr_ms[index]} ms after the last`,
      beats.groups[index] >= 0 && `group ${beats.groups[index]}`,
      beats.edited[index] && "edited",
    ];
    text = `The beat at ${clock.moment(marks.beatS)}: ${facts.filter(Boolean).join(", ")}.`;
  } else if (from) {
    const seconds = Math.abs(to.atS - from.atS), rate = seconds > 0.15 && seconds < 4 ? ` (${Math.round(60 / seconds)} bpm)` : "";
    text = `${seconds < 10 ? `${Math.round(1000 * seconds)} ms` : duration(seconds)}${rate}, ${(to.value - from.value).toFixed(2)} ${unit}`;
  }
  write("selection", text);
  for (const button of document.querySelectorAll("[data-beat]")) button.disabled = index < 0 || Boolean(state.problem);
  for (const button of document.querySelectorAll("[data-stretch]")) button.disabled = !from || Boolean(state.problem);
}

function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children); // strings become text, never markup
  return made;
}

const button = (text, action, title = "") => make("button", { type: "button", title, onclick: () => doing(action) }, text);

function showCounts() {
  const { counts } = overview, share = (part, whole) => (part && whole ? ` (${Number((100 * part / whole).toPrecision(2))} %)` : "");
  write("about", `${clock.known ? `From ${clock.date(0)} ${clock.time(0)}, ` : ""}${duration(overview.seconds)}`);
  write("beats", String(counts.beats));
  write("rate", counts.mean_hr_bpm ? `${Math.round(counts.mean_hr_bpm)} bpm` : "–");
  for (const kind of ["early", "different", "unsure"]) write(kind, counts[`${kind}_beats`] + share(counts[`${kind}_beats`], counts.beats));
  write("irregular", duration(counts.irregular_seconds));
  write("edited", String(counts.edited_beats + counts.deleted_beats));
  element("figures").classList.add("stale");
}

function showVariability({ sdnn_ms, rmssd_ms }) {
  write("sdnn", sdnn_ms === undefined ? "–" : `${sdnn_ms.toFixed(1)} ms`);
  write("rmssd", rmssd_ms === undefined ? "–" : `${rmssd_ms.toFixed(1)} ms`);
  element("figures").classList.remove("stale");
}

function showEpisodes() {
  const open = new Set([...document.querySelectorAll("#episodes details[open]")].map((each) => each.dataset.kind));
  const lists = overview.episodes.map(({ kind, count, longest }) => {
    const rows = longest.map(({ start_s, duration_s, beats, hr_bpm }) => {
      const text = `${clock.moment(start_s)}, ${duration(duration_s)}${hr_bpm ? `, ${beats} beats at ${Math.round(hr_bpm)} bpm` : ""}`;
      return make("li", {}, button(text, () => go(start_s)));
    });
    const title = `${kind}: ${count}${count > rows.length ? `, the longest ${rows.length} first` : ""}`;
    const list = make("details", { open: open.has(kind) }, make("summary", {}, title), make("ol", {}, ...rows));
    list.dataset.kind = kind;
    return list;
  });
  element("episodes").replaceChildren(...(lists.length ? lists : ["None."]));
}

function showGroups(groups) {
  const cards = groups.map(({ group, kinds }) => {
    const counts = Object.entries(kinds).filter(([, count]) => count), all = counts.reduce((sum, [, count]) => sum + count, 0);
    const choices = [["", "All are…"], ["usual"], ["early"], ["different"], ["delete", "not beats"]];
    const choice = make("select", { ariaLabel: `Relabel group ${group}`, disabled: Boolean(state.problem) }, ...choices.map(([value, text]) => new Option(text ?? value, value)));
    choice.onchange = () => doing(() => edit({ action: choice.value, group }, `Changed the ${all} beats of group ${group}.`));
    const title = make("p", {}, make("b", {}, `Group ${group}`), ` ${counts.map(([kind, count]) => `${count} ${kind}`).join(", ")}`);
    return make("li", {}, make("canvas"), title, button("Next", () => step(`group ${group}`), "Go to its next beat"), choice);
  });
  element("groups").replaceChildren(...cards);
  groups.forEach(({ kinds, examples }, k) => {
    const [commonest] = Object.entries(kinds).sort((a, b) => b[1] - a[1])[0];
    drawGroup(cards[k].firstChild, examples, COLOURS[commonest]);
  });
}

// Moving ---------------------------------------------------------------------------------------------------------------

function go(atS) {
  marks = { focusS: atS, beatS: atS };
  view.at = atS - 0.4 * view.seconds;
  element("paper").scrollIntoView({ block: "nearest" });
  return show();
}

const inView = (atS) => atS >= view.at && atS < view.at + view.seconds;
const focus = () => [marks.beatS, marks.focusS].find(inView);

async function step(kind, back = false) {
  const after = focus() ?? (back ? view.at + view.seconds : view.at - 0.02);
  const { at_s, number, count } = await get(`next?${new URLSearchParams({ kind, after, back: Number(back) })}`);
  if (!kind.startsWith("group")) element("kind").value = kind;
  const name = kind.startsWith("group") ? `Beat of ${kind}` : element("kind").selectedOptions[0].text;
  if (at_s === null) return say(`${name}: none ${count ? `${back ? "before" : "after"} this place, of ${count}` : "in this recording"}.`);
  say(`${name}: ${number} of ${count}.`);
  await go(at_s);
}

function zoom(seconds) {
  const aboutS = focus() ?? view.at + view.seconds / 2;
  view.at = aboutS - ((aboutS - view.at) * seconds) / view.seconds;
  view.seconds = seconds;
  return show();
}

function turn(pages) {
  view.at += pages * view.seconds;
  return show();
}

async function selectNeighbour(direction) {
  const find = (fromS) => sheet.data.beats.times_s.filter((atS) => direction * (atS - fromS) > 0).at(direction > 0 ? 0 : -1);
  const fromS = marks.beatS ?? view.at + (direction < 0) * view.seconds;
  if (find(fromS) === undefined) await turn(direction / 2);
  marks = { beatS: find(fromS) ?? marks.beatS };
  paint();
}

// Editing --------------------------------------------------------------------------------------------------------------

async function editBeat(action, atS = marks.beatS) {
  if (atS === undefined) return say("Select a beat first.");
  marks = { beatS: atS, focusS: atS };
  const done = { add: "Added a beat.", delete: "Deleted the beat." }[action] ?? `The beat is now ${action}.`;
  await edit({ action, times_s: [atS] }, done);
}

async function moveBeat(fromS, toS) {
  if (fromS === undefined) return say("Select a beat first.");
  marks = { beatS: toS };
  await edit({ action: "move", times_s: [fromS, toS] }, "Moved the beat.");
}

async function editStretch(action) {
  if (!marks.caliper) return say("Drag across a stretch first.");
  const times_s = Object.values(marks.caliper).map(({ atS }) => atS).sort((a, b) => a - b);
  const text = action === "note" ? prompt("Your note on this stretch") : "";
  if (action === "note" && !text) return;
  marks = {};
  await edit({ action, times_s, text }, "Marked the stretch.");
}

async function download(what) {
  say("Making the file…");
  const body = { what, name: element("person").value, note: element("remark").value };
  const response = await get("export", { method: "POST", body, raw: true });
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  const link = make("a", { href: URL.createObjectURL(await response.blob()), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  say(`Exported ${name}.`);
}

// The pointer and the keys ---------------------------------------------------------------------------------------------

function onPointer(event) {
  if (!sheet) return;
  pointer = sheet.pointed(event);
  if (event.type === "pointerdown" && event.button === 0) {
    pressed = { ...pointer, x: event.clientX, y: event.clientY, beatS: sheet.beatNear(pointer.atS, NEAR_PX) };
    element("paper").setPointerCapture(event.pointerId);
  }
  if (!pressed) return;
  pressed.dragged ||= Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) > DRAG_PX;
  const { dragged, beatS, atS } = pressed, moving = pressed.onMarks && beatS !== undefined, toS = pointer.atS;
  if (dragged) marks = moving ? { beatS, dragS: toS } : { caliper: { from: pressed, to: pointer } };
  if (event.type === "pointerup") {
    const tool = element("tool").value;
    pressed = undefined;
    if (!dragged) marks = { beatS };
    if (dragged && moving) doing(() => moveBeat(beatS, toS));
    else if (!dragged && tool === "add") doing(() => editBeat("add", atS));
    else if (!dragged && tool && beatS !== undefined) doing(() => editBeat(tool, beatS));
  }
  paint();
}

function actionFor({ key: name, shiftKey, ctrlKey, metaKey, altKey }) {
  const letter = name.toLowerCase(), zoomBy = (steps) => zoom(ZOOMS_S[ZOOMS_S.indexOf(view.seconds) + steps] ?? view.seconds);
  const undo = (action) => (state[action] ? edit({ action }, action === "undo" ? "Undone." : "Redone.") : say(`Nothing to ${action}.`));
  if (ctrlKey || metaKey) return { z: () => undo(shiftKey ? "redo" : "undo"), y: () => undo("redo") }[letter];
  if (altKey) return undefined;
  if (letter in STEP_KEYS) return () => step(STEP_KEYS[letter], shiftKey);
  if (letter in EDIT_KEYS) return () => editBeat(EDIT_KEYS[letter]);
  const nudge = (samples) => moveBeat(marks.beatS, marks.beatS + samples * Math.max(1 / overview.fs, 0.004));
  return {
    arrowleft: () => turn(shiftKey ? -0.1 : -1), arrowright: () => turn(shiftKey ? 0.1 : 1),
    "+": () => zoomBy(-1), "=": () => zoomBy(-1), "-": () => zoomBy(1),
    j: () => selectNeighbour(-1), k: () => selectNeighbour(1), ",": () => nudge(-1), ".": () => nudge(1),
    a: () => (pointer ? editBeat("add", pointer.atS) : say("Point at the paper first.")), n: () => editStretch("noise"),
    c: toggleRaw, escape: () => { marks = {}; paint(); },
  }[letter];
}

function toggleRaw() {
  const { channels, raw_suffix } = overview, now = view.channel || channels[0];
  view.channel = channels.find((name) => name === now + raw_suffix || name + raw_suffix === now) ?? now;
  return show();
}

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1)), seconds = Number(given.get("seconds"));
  view.at = Number(given.get("at")) || 0;
  view.seconds = ZOOMS_S.includes(seconds) ? seconds : 10;
  view.channel = overview.channels.includes(given.get("channel")) ? given.get("channel") : "";
}

function setUp() {
  const on = (id, type, action) => element(id).addEventListener(type, (event) => doing(() => action(event)));
  const onEach = (name, action) => document.querySelectorAll(`[data-${name}]`).forEach((each) => (each.onclick = () => doing(() => action(each.dataset[name]))));
  element("zoom").append(...ZOOMS_S.map((seconds) => new Option(seconds < 60 ? `${seconds} s` : `${seconds / 60} min`, seconds)));
  element("channel").append(...overview.channels.map((name) => new Option(name, name)));
  element("time").placeholder = clock.known ? "17:30" : "h:mm:ss";
  readAddress();
  element("go").addEventListener("submit", (event) => event.preventDefault());
  on("go", "submit", () => {
    const atS = clock.parse(element("time").value, view.at);
    if (Number.isNaN(atS)) return say(`Give a time from ${clock.moment(0)} to ${clock.moment(overview.seconds)}.`, true);
    element("time").blur();
    say("");
    return go(atS);
  });
  on("zoom", "change", () => zoom(Number(element("zoom").value)));
  on("gain", "change", show);
  on("channel", "change", () => { view.channel = element("channel").value; return show(); });
  on("overview", "click", (event) => go(Math.max(overviewTime(event), 0)));
  on("undo", "click", () => edit({ action: "undo" }, "Undone."));
  on("redo", "click", () => edit({ action: "redo" }, "Redone."));
  onEach("turn", (pages) => turn(Number(pages)));
  onEach("step", (way) => step(element("kind").value, way === "back"));
  onEach("beat", editBeat);
  onEach("stretch", editStretch);
  onEach("export", download);
  for (const type of ["pointerdown", "pointermove", "pointerup"]) element("paper").addEventListener(type, onPointer);
  element("paper").addEventListener("pointercancel", () => (pressed = undefined));
  addEventListener("change", ({ target }) => target.matches("select") && target.blur()); // or it would take the keys
  addEventListener("resize", () => doing(show));
  addEventListener("hashchange", () => (location.hash.startsWith(`#${key}`) ? doing(() => (readAddress(), show())) : location.reload()));
  addEventListener("keydown", (event) => {
    const action = event.target.matches("input, select") ? undefined : actionFor(event);
    if (action) event.preventDefault();
    if (action) doing(action);
  });
}

// Another tab or program may edit too.
function poll() {
  doing(async () => refresh(await get("state")));
  working.then(() => setTimeout(poll, POLL_MS));
}

poll();
