// Users' text reaches the page only through textContent.

import { drawCosts, drawReadings } from "./charts.js";

const EVERY = 1000; // milliseconds
const QUIET = 6; // seconds without a heartbeat

const element = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
const percent = (share) => (share === null ? "" : `${(100 * share).toFixed(2)}%`);
const words = (text, style = "") => ({ text, style: `words ${style}` });
const link = (stream) => ({ ...words(stream), stream });

const make = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
const ask = (path, options) =>
  fetch(path, { signal: AbortSignal.timeout(20 * EVERY), ...options }).then((response) => response.json()).catch(() => null);

let chosen = new URLSearchParams(location.hash.slice(1)).get("stream");
let sensor = null; // to chart first
let token = null; // with which the buttons work, if there are any
let asked = 0;
let isCharting = false;

function nameButton(stream, cause = null) {
  const onclick = () => {
    [chosen, sensor] = [stream, cause];
    history.replaceState(null, "", `#${new URLSearchParams({ stream })}`);
    element("stream").scrollIntoView({ block: "start", behavior: "smooth" });
    refresh();
  };
  return make("button", { className: "name", textContent: stream, title: stream, onclick });
}

function cell(content) {
  const { text, style = "", stream } = typeof content === "object" ? content : { text: content };
  return make("td", { className: style }, stream === undefined ? text : nameButton(stream));
}

// What has not changed is left alone, so that a press is not lost.
function replace(id, content, children) {
  const key = JSON.stringify([content, token]);
  if (element(id).key !== key) Object.assign(element(id), { key }).replaceChildren(...children());
}

function say(text) {
  element("said").textContent = text;
  clearTimeout(say.timer);
  say.timer = setTimeout(() => (element("said").textContent = ""), 5 * EVERY);
}

function actions(stream, { incident, acknowledged, muted_until }, areAll) {
  const button = (label, action, more = {}, warning = null) => make("button", {
    textContent: label,
    onclick: async () => {
      if (warning && !confirm(`${label} ${stream}? ${warning}`)) return;
      const body = JSON.stringify({ action, stream, exact: true, ...more });
      const answer = await ask("control", { method: "POST", body, headers: { "X-Token": token } });
      if (action === "forget") chosen = null;
      say(answer?.streams ? `${label}: done.` : `${label} failed: ${answer?.error ?? "the dashboard does not answer"}`);
      refresh();
    },
  });
  return !token ? [] : [
    incident && !acknowledged && button("Acknowledge", "ack"),
    muted_until ? button("Unmute", "unmute") : button("Mute 2 h", "mute", { seconds: 7200 }),
    areAll && button("Relearn", "relearn", {}, "It cannot alert until it has warmed up again."),
    areAll && button("Forget", "forget", {}, "All that it has learnt is dropped."),
  ].filter(Boolean);
}

function marks({ acknowledged, muted_until }) {
  const until = new Date(1000 * muted_until).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
  return [acknowledged && "acknowledged", muted_until && `muted until ${until}`].filter(Boolean);
}

function when({ time, row }) {
  if (typeof time !== "number" || time < 1e8) return time ?? (row < 0 ? null : `row ${count(row)}`);
  while (time > 1e11) time /= 1000; // since 1970, in any unit
  return `${new Date(1000 * time).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

function showTroubles({ troubles, troubled, quiet, totals, complete }) {
  replace("troubles", troubles, () => troubles.map((trouble) => make(
    "article", { className: marks(trouble).length ? "answered" : "" },
    nameButton(trouble.stream, trouble.cause),
    make("p", { textContent: trouble.text }),
    make("p", { className: "note", textContent: [when(trouble), ...marks(trouble)].filter(Boolean).join(" · ") }),
    make("div", { className: "actions" }, ...actions(trouble.stream, trouble, false)),
  )));
  const listed = new Set(troubles.map((trouble) => trouble.stream)).size;
  const none = quiet === null || quiet >= QUIET ? "None that is known."
    : complete ? "None." : `None in the ${count(totals.streams)} streams that have reported so far.`;
  element("calm").textContent = [
    troubled > listed ? `${listed} of ${count(troubled)} streams in trouble, the unanswered first.` : listed ? "" : none,
    totals.blind ? `${count(totals.blind)} blind, and so unable to alert.` : "",
    totals.deaf ? `${count(totals.deaf)} deaf: most rows cannot alert.` : "",
  ].join(" ");
}

// A row that has not changed is left alone, so that it keeps its focus and selection.
function fill(id, rows, isShown = () => false) {
  const body = element(id);
  rows.forEach((cells, i) => {
    const tr = body.rows[i] ?? body.insertRow();
    cells.forEach((content, j) => {
      const key = JSON.stringify(content);
      if (tr.cells[j]?.key === key) return;
      const td = Object.assign(cell(content), { key });
      tr.cells[j] ? tr.cells[j].replaceWith(td) : tr.append(td);
    });
    tr.classList.toggle("shown", isShown(i));
  });
  while (body.rows.length > rows.length) body.deleteRow(-1);
}

function state({ now, judged }) {
  const troubles = ["silent", "incident", "blind", "deaf"].filter((name) => now[name]);
  return troubles.length ? words(troubles.join(", "), "bad") : words(judged ? "ok" : "warming up");
}

function showLink({ quiet, stopped }) {
  const isLive = !stopped && quiet !== null && quiet < QUIET;
  const trouble = quiet === null ? "waiting for a run" : `no heartbeat for ${Math.round(quiet)} s`;
  element("link").textContent = isLive ? "live" : stopped ? "the run has stopped" : trouble;
  element("link").className = isLive ? "live" : "";
}

async function showReadings(stream, causes) {
  if (isCharting) return;
  isCharting = true;
  const first = [sensor, ...causes].filter(Boolean).map((target) => ["target", target]);
  const readings = await ask(`readings?${new URLSearchParams([["stream", stream], ...first])}`);
  isCharting = false;
  if (!readings || stream !== element("name").textContent) return;
  const { charts, targets, zone, sparse } = readings;
  const names = charts.map((chart) => chart.target);
  const holders = () => [...element("readings").querySelectorAll(".reading")];
  replace("readings", names, () => {
    holders().forEach(Plotly.purge);
    return names.flatMap((name) => [make("h3", { textContent: name }), make("div", { className: "reading" })]);
  });
  holders().forEach((holder, i) => {
    const key = JSON.stringify([stream, charts[i], readings.incidents, element("all").checked]);
    if (holder.key !== key) drawReadings(Object.assign(holder, { key }), charts[i], readings, stream, element("all").checked);
  });
  replace("sensor", targets, () => ["", ...targets].map((value) => make("option", { value, textContent: value || "Show another sensor" })));
  element("sensor").hidden = targets.length <= charts.length;
  element("legend").textContent = !charts[0]?.time.length ? "No readings yet." : [
    "Readings after any transform, in their expected band, with incidents shaded.",
    zone ? `Times are in ${zone}.` : "",
    sparse ? "The run has no store, so there is one for each heartbeat since the dashboard started." : "",
  ].join(" ");
}

function showStream({ shown, points, causes }) {
  const isOther = shown && chosen && shown.stream !== chosen; // a link's stream may not have reported yet
  element("stream").hidden = !shown || isOther;
  if (isOther) say(`No stream called ${chosen} has reported.`);
  if (!shown || isOther) return;
  if (element("name").textContent !== shown.stream) replace("readings", [], () => []);
  element("name").textContent = shown.stream;
  element("standing").textContent = [state(shown).text, ...marks(shown)].join(" · ");
  const standing = { incident: shown.now.incident, acknowledged: shown.acknowledged, muted_until: shown.muted_until };
  replace("actions", [shown.stream, standing], () => actions(shown.stream, standing, true));
  showReadings(shown.stream, causes);
  drawCosts(points, shown.stream);
}

function show(view) {
  const { streams, shown } = view;
  chosen ??= view.troubles.length ? shown.stream : null; // so that the charts do not jump about
  showLink(view);
  showTroubles(view);
  showStream(view);
  for (const [name, total] of Object.entries(view.totals)) {
    element(`total-${name}`).textContent = count(total);
    element(`total-${name}`).className = total && name in (shown?.now ?? {}) ? "trouble" : "";
  }
  const rows = streams.map((s) => [
    link(s.stream), state(s), count(s.judged), count(s.alerts),
    percent(s.judged ? s.alerts / s.judged : null), count(s.skipped),
  ]);
  fill("streams", rows, (i) => streams[i].stream === shown?.stream);
  element("more").textContent =
    view.found > streams.length ? `${streams.length} of ${count(view.found)}, those in trouble first.` : "";
  fill("frequencies", (shown?.frequencies ?? []).map((f) => [
    f.level, percent(f.guaranteed), percent(f.observed), percent(f.recent),
    percent(f.observed === null ? null : f.observed - f.guaranteed),
  ]));
  fill("incidents", view.incidents.map((i) => [
    link(i.stream), words(i.state, i.state === "open" ? "bad" : ""), words(when(i)), words(i.text ?? ""),
  ]));
  fill("notices", view.notices.map((n) => [
    link(n.stream), words(n.state), words(n.remedy ? `${n.reason}; ${n.remedy}` : n.reason),
  ]));
}

async function refresh() {
  const query = new URLSearchParams({ find: element("find").value, stream: chosen ?? "" });
  const turn = ++asked;
  const [view, control] = await Promise.all([ask(`state?${query}`), ask("control")]);
  token = control?.token ?? null;
  if (turn !== asked) return;
  if (view) return show(view);
  element("link").textContent = "the dashboard does not answer";
  element("link").className = "";
}

element("find").oninput = element("all").onchange = refresh;
element("sensor").onchange = ({ target }) => ((sensor = target.value), refresh());
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, EVERY));
}
