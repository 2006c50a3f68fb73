// Asks for the view once a second, and places it. The URL's fragment says what is chosen.

import { cardButtons, session, streamButtons } from "./actions.js";
import { ask, element, make, replace, sync, write } from "./dom.js";

const EVERY = 1000; // milliseconds
const QUIET = 6; // seconds without a heartbeat
const UNABLE = ["warming up", "blind", "stale", "muted", "idle"]; // states in which a stream pages no one

const count = (n) => n.toLocaleString("en");
const percent = (share) => (share === null ? "" : `${(100 * share).toFixed(2)}%`);
const chosen = () => Object.fromEntries([...new URLSearchParams(location.hash.slice(1))].filter(([name]) => ["id", "stream"].includes(name)));
const href = ({ id, stream }) => `#${new URLSearchParams(id ? { id } : { stream })}`;
const link = (to) => make("a", { href: href(to), textContent: to.stream });

const list = { find: "", state: "", start: 0, cards: 20, entries: 30 };
let sensor = ""; // to chart first
let asked = 0, charting = null;

function showLink(view) {
  const isLive = view && !view.stopped && view.heartbeat_age !== null && view.heartbeat_age < QUIET;
  const trouble = !view ? "the dashboard does not answer" : view.stopped ? "the run has stopped"
    : view.heartbeat_age === null ? "waiting for a run" : `no heartbeat for ${Math.round(view.heartbeat_age)} s`;
  write(element("link"), isLive ? "live" : `${trouble}; nothing below is current`);
  element("link").className = isLive ? "live" : "";
  document.querySelector("header").className = isLive ? "" : "lost";
  return isLive;
}

function showCards(id, cards) {
  const create = () => element("card").content.firstElementChild.cloneNode(true);
  sync(element(id), cards, (card) => JSON.stringify([card.kind, card.id, card.stream]), create, (article, card) => {
    const [name, facts, text, notes, buttons] = article.children;
    name.href = href(card);
    write(name, card.stream);
    write(facts, card.facts.join(" · "));
    write(text, card.text);
    write(notes, card.notes.join("\n"));
    article.classList.toggle("bad", card.is_open && !card.notes.length);
    replace(buttons, [session.token, card.is_open, card.answers, card.muted_until], () => cardButtons(card));
  });
  [...element(id).children].forEach((article, place) => {
    if ((article.place ?? place) !== place) article.movedAt = performance.now();
    article.place = place;
  });
}

function showTroubles({ pages, troubles, troubled, states, total, complete }, isLive) {
  document.title = !isLive ? "streamcov: not current" : troubled ? `(${count(troubled)}) streamcov` : "streamcov";
  element("paging").hidden = !pages.length;
  showCards("pages", pages);
  showCards("troubles", troubles);
  element("more-cards").hidden = troubled <= troubles.length;
  const none = !isLive ? "None that is known." : complete ? "None." : `None in the ${count(total)} streams that have reported so far.`;
  const unable = UNABLE.filter((state) => states[state]).map((state) => `${count(states[state])} ${state}`);
  write(element("calm"), [
    troubled > troubles.length ? `The worst ${troubles.length} of ${count(troubled)}.` : troubled ? "" : none,
    unable.length ? `Streams that cannot page now: ${unable.join(", ")}.` : "",
  ].join(" ").trim());
}

function showStreams({ streams, states, total, found, start, name }) {
  sync(element("states"), Object.entries({ all: total, ...states }), ([state]) => state, ([state]) => make("button", {
    onclick: () => (Object.assign(list, { state: state === "all" ? "" : state, start: 0 }), refresh()),
  }), (button, [state, number]) => {
    write(button, `${count(number)} ${state}`);
    button.ariaPressed = state === (list.state || "all");
    button.hidden = !number && state !== (list.state || "all");
  });
  const create = (stream) => make("tr", {}, make("td", { className: "words" }, link(stream)), ...[1, 2, 3, 4].map(() => make("td")));
  sync(element("streams"), streams, ({ stream }) => stream, create, (row, stream) => {
    const cells = [stream.states.join(", "), ...[stream.alerts, stream.judged, stream.skipped].map(count)];
    cells.forEach((text, i) => write(row.cells[i + 1], text));
    row.cells[1].className = ["incident", "silent", "deaf", "blind", "stale"].includes(stream.states[0]) ? "words trouble" : "words";
    row.className = stream.stream === name ? "chosen" : "";
  });
  list.start = start;
  write(element("found"), found > streams.length ? `${count(start + 1)} to ${count(start + streams.length)} of ${count(found)}` : found ? "" : "No stream matches.");
  element("previous").hidden = !start;
  element("next").hidden = start + streams.length >= found;
}

function showHistory({ history, has_more, has_store, name }) {
  const { id, stream } = chosen();
  write(element("whose"), (id || stream) && name ? `History of ${name}` : "History");
  sync(element("history"), history, (entry) => JSON.stringify(entry), (entry) => make(
    "li", {}, ...(entry.stream === null ? [] : [link(entry), " "]), make("b", { textContent: entry.title }),
    make("p", { className: "note", textContent: entry.when }), make("p", { textContent: entry.text }),
  ));
  write(element("memory"), has_store ? (history.length ? "" : "Nothing yet.") : "The run has no store, so this starts with the dashboard.");
  element("more-entries").hidden = !has_more;
}

// If the run does not answer, the charts stay as they are.
async function showReadings(stream, hasStore) {
  const query = new URLSearchParams({ stream, target: sensor, ...(chosen().id ? { id: chosen().id } : {}) }).toString();
  if (charting === query) return;
  charting = query;
  const readings = await ask(`readings?${query}`);
  if (charting !== query) return;
  charting = null;
  if (!readings) return write(element("legend"), "The run does not answer, so there are no new readings.");
  const { figures, targets } = readings;
  element("whole").hidden = !readings.range;
  const range = element("whole").ariaPressed === "true" ? null : readings.range;
  const create = ({ target }) => make("div", {}, make("h3", { textContent: target }), make("div", { className: "reading" }));
  dropCharts(figures.map(({ target }) => target));
  sync(element("readings"), figures, ({ target }) => target, create, ({ lastChild: holder }, { figure }) => {
    const key = JSON.stringify([figure, range, getComputedStyle(holder).color]);
    if (holder.shows !== key) drawChart(Object.assign(holder, { shows: key }), figure, { range, revision: `${query} ${!range}` });
  });
  replace(element("sensor"), targets, () => ["", ...targets].map((value) => make("option", { value, textContent: value || "Show another sensor" })));
  element("sensor").hidden = !figures.length || targets.length <= figures.length;
  write(element("legend"), !figures.length ? "No readings yet." : hasStore ? "" : "The run has no store, so these are only its alerts and heartbeats since the dashboard started.");
}

function dropCharts(kept = []) {
  for (const child of [...element("readings").children].filter(({ key }) => !kept.includes(key))) {
    Plotly.purge(child.lastChild);
    child.remove();
  }
}

function showStream({ name, shown, focus, has_store }) {
  const { id } = chosen();
  if (element("name").textContent !== (name ?? "")) dropCharts(), (charting = null);
  write(element("name"), name ?? "");
  const states = shown?.states.map((state) => (state === "muted" ? `muted until ${shown.until}` : state));
  const unknown = id && !focus ? `No incident or page with the id ${id} is known${has_store ? "" : ", since the run has no store"}.` : name ? "No stream of this name has reported." : "No stream has reported.";
  write(element("standing"), states ? `Now: ${states.join(", ")}.${shown.last ? ` Last record: ${shown.last}.` : ""}` : unknown);
  showCards("focus", focus ? [focus] : []);
  replace(element("actions"), [session.token, shown?.stream, shown?.muted_until], () => (shown ? streamButtons(shown) : []));
  element("coverage").hidden = !shown;
  const levels = (shown?.frequencies ?? []).map((f) => [f.level, ...[f.guaranteed, f.observed, f.recent].map(percent)]);
  replace(element("frequencies"), levels, () => levels.map((cells) => make("tr", {}, ...cells.map((textContent) => make("td", { textContent })))));
  if (name !== null) showReadings(name, has_store);
}

async function refresh() {
  const turn = ++asked;
  const view = await ask(`state?${new URLSearchParams({ ...list, ...chosen() })}`);
  if (turn !== asked) return;
  const isLive = showLink(view);
  if (!view) return;
  session.token = view.token;
  write(element("zone"), `Times are in ${view.zone}.`);
  document.body.classList.toggle("chosen-one", Object.keys(chosen()).length > 0);
  showTroubles(view, isLive);
  showStream(view);
  showStreams(view);
  showHistory(view);
}

const changing = (change) => () => (change(), refresh());
session.refresh = refresh;
element("find").oninput = changing(() => Object.assign(list, { find: element("find").value, start: 0 }));
element("previous").onclick = changing(() => (list.start -= 100));
element("next").onclick = changing(() => (list.start += 100));
element("more-cards").onclick = changing(() => (list.cards += 50));
element("more-entries").onclick = changing(() => (list.entries += 100));
element("sensor").onchange = changing(() => (sensor = element("sensor").value));
element("whole").onclick = changing(() => (element("whole").ariaPressed = element("whole").ariaPressed !== "true"));
onhashchange = async () => {
  [sensor, element("whole").ariaPressed] = ["", false];
  await refresh();
  if (!location.hash) return;
  element("stream").focus({ preventScroll: true });
  element("stream").scrollIntoView();
};
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, EVERY));
}
