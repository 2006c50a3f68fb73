// The buttons. Each command is confirmed by name, and can be undone if the run has an opposite.

import { ask, element, make } from "./dom.js";

const PAUSE = 1200; // milliseconds after a press in which another at that place is a double tap
const SETTLE = 500; // and after a card has moved, in which a press may have been meant for another
const FINGER = 40; // pixels
const MUTE = 7200; // seconds

export const session = { token: null, refresh: () => {} };
let pressed = { at: -Infinity };

export function say(text, ...buttons) {
  element("said").replaceChildren(make("span", { textContent: text }), ...buttons);
  clearTimeout(say.timer);
  say.timer = setTimeout(() => element("said").replaceChildren(), buttons.length ? 20_000 : 6000);
}

// `told` says what was done. `undo` has the arguments for the opposite command.
function button(label, command, told, { warning, undo } = {}) {
  const onclick = async ({ currentTarget, clientX: x, clientY: y }) => {
    const now = performance.now(), holder = currentTarget.parentNode;
    if (now < pressed.at + PAUSE && Math.hypot(x - pressed.x, y - pressed.y) < FINGER && label !== "Undo") return;
    if (now < (holder.closest("article")?.movedAt ?? -Infinity) + SETTLE) return say("That card had just moved, so nothing was done.");
    if (warning && !confirm(warning)) return;
    pressed = { at: performance.now(), x, y };
    const note = holder.querySelector("[name=note]");
    const body = JSON.stringify({ ...command, exact: true, by: localStorage.by || null, note: note?.value || null });
    const answer = await ask("control", { method: "POST", body, headers: { "X-Token": session.token } });
    if (!answer?.streams) return say(`${label} failed: ${answer?.error ?? "the dashboard does not answer"}`);
    if (note) note.value = "";
    const undoing = undo && Object.assign(button("Undo", ...undo), { disabled: true });
    if (undo) setTimeout(() => (undoing.disabled = false), SETTLE); // it may appear under the finger
    say(told, ...(undo ? [undoing] : []));
    session.refresh();
  };
  return make("button", { textContent: label, onclick });
}

function muting(stream, until) {
  const mute = (seconds) => [{ action: "mute", stream, seconds }, `Muted ${stream}.`];
  const unmute = [{ action: "unmute", stream }, `Unmuted ${stream}.`];
  if (!until) return button("Mute 2 h", ...mute(MUTE), { undo: unmute });
  return button("Unmute", ...unmute, { undo: mute(Math.max(until - Date.now() / 1000, 1)) });
}

// A button that shows a name and a note, which go with the commands beside them.
function signing() {
  const onclick = ({ currentTarget }) => {
    const fields = element("signature").content.cloneNode(true);
    const name = Object.assign(fields.querySelector("[name=by]"), { value: localStorage.by ?? "" });
    name.oninput = () => (localStorage.by = name.value);
    currentTarget.replaceWith(fields);
    (name.value ? name.nextSibling : name).focus();
  };
  return make("button", { textContent: "Name and note", onclick });
}

export function cardButtons({ kind, id, stream, is_open, answers, muted_until }) {
  const what = `the ${kind} of ${stream}`;
  const answer = (label, action, told) => button(label, { action, stream: id ?? stream }, told);
  const isAnswerable = kind === "incident" || kind === "page";
  const verdict = answers.findLast((state) => state !== "acknowledged");
  return !session.token || !(is_open || kind === "page") ? [] : [
    isAnswerable && is_open && !answers.includes("acknowledged") && answer("Acknowledge", "ack", `Acknowledged ${what}.`),
    isAnswerable && verdict !== "real" && answer("Real", "real", `Marked ${what} as real.`),
    isAnswerable && verdict !== "dismissed" && answer("Dismiss", "dismiss", `Dismissed ${what}.`),
    kind !== "page" && muting(stream, muted_until),
    signing(),
  ].filter(Boolean);
}

export function streamButtons({ stream, muted_until }) {
  const drastic = (label, action, told, warning) => button(label, { action, stream }, told, { warning: `${label} ${stream}? ${warning}` });
  return !session.token ? [] : [
    muting(stream, muted_until),
    drastic("Relearn", "relearn", `${stream} is warming up again.`, "It cannot alert until it has warmed up again."),
    drastic("Forget", "forget", `Forgot ${stream}.`, "All that it has learnt is dropped."),
    signing(),
  ];
}
