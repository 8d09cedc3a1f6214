// What the user does, as actions for the server.

import { chosen, download, dropped, upload } from "./files.js";
import { act, caughtUp, link, waiting, watch } from "./server.js";
import { all, byId, keepingFocus, showFields, showMessages, showParts, showSliders } from "./show.js";

const TYPING_PAUSE = 700; // ms; a half-typed number is not worth a fit
const RESIZING_PAUSE = 200;
const typing = new Map();
let screen = {};
let run = null; // the control whose edits count as one step to undo, and how many it has made
let pressed = false;
let sliding = null; // the slider that the pointer holds
let otherText = null; // what Ctrl+Z or Ctrl+Y would put in the box that has the keyboard
let uploads = 0;
let reveal = null; // the kind of file that was added, and the names of all before it
let resizing = null;
let stated = null; // the form whose statement is on its way

// Nothing moves or is replaced while a button is held down, or its click would be lost.
function show(latest = screen) {
  screen = latest;
  byId("stopped").hidden = !link.lost;
  const settled = caughtUp() && !uploads;
  if (screen.fields && !pressed) {
    keepingFocus(() => {
      showParts(screen);
      showMessages(screen.messages);
    });
    if (caughtUp()) {
      showFields(screen.fields, typing);
      showSliders(screen.sliders, sliding);
    }
    if (settled && stated) clearIfTaken(stated);
    if (settled && reveal && !screen["part.question"]) bringIntoSight(reveal);
  }
  const resting = settled && !typing.size && !pressed && !resizing && !link.lost;
  document.body.dataset.state = !resting ? "sending" : Object.keys(screen.progress ?? {}).length ? "working" : "done";
}

// That is the row whose file has changed, since a question may have sent the file to another.
function bringIntoSight({ kind, before }) {
  reveal = null;
  const row = fileRows().find((one, number) => one.textContent && one.textContent !== before[number])?.closest("[data-drop]");
  const place = row ?? document.querySelector(`[data-place="file.${kind}"]`);
  const message = row ? null : (place.querySelector(".box") ?? place.closest(".card").querySelector(".box"));
  (message ?? place).scrollIntoView({ block: "nearest" });
}

const fileRows = () => all("[id^='part.file.']");

// A statement that was refused stays in its form, to be put right.
function clearIfTaken(form) {
  stated = null;
  if (screen.refused === form.dataset.state) return;
  form.reset();
  form.classList.remove("begun");
}

addEventListener("submit", (event) => {
  event.preventDefault();
  then({ state: event.target.dataset.state, typed: Object.fromEntries(new FormData(event.target)) });
  stated = event.target;
});

function edit(control) {
  clearTimeout(typing.get(control));
  typing.delete(control);
  const { key } = control.dataset;
  const isMenu = control.tagName === "SELECT";
  run = { control, edits: run?.control === control && !isMenu ? run.edits + 1 : 0 };
  const entry = isMenu || control.type === "range" ? JSON.parse(control.value) : control.value;
  const action = { [control.type === "range" ? "move" : "edit"]: key, entry };
  act({ ...action, continued: run.edits > 0 }, run.edits > 0 ? control.id : null);
}

// Whatever has been typed goes first.
function finishTyping() {
  [...typing.keys()].forEach(edit);
  run = null;
}

function then(action) {
  finishTyping();
  return act(action);
}

async function add(kind, files) {
  finishTyping();
  const before = fileRows().map((row) => row.textContent);
  uploads++;
  show();
  await upload(kind, files);
  uploads--;
  reveal = { kind, before };
  show();
}

addEventListener("input", ({ target }) => {
  target.form?.classList.toggle("begun", [...new FormData(target.form).values()].some(Boolean));
  if (!target.dataset.key || target.tagName === "SELECT") return;
  if (target.type === "range") {
    target.previousElementSibling.value = target.value;
    edit(target);
  } else {
    clearTimeout(typing.get(target));
    typing.set(target, setTimeout(edit, TYPING_PAUSE, target));
    show();
  }
});

addEventListener("change", ({ target }) => {
  if (target.dataset.kind) {
    if (target.files.length) add(target.dataset.kind, chosen(target));
    target.value = "";
  } else if (target.dataset.key && target.type !== "range") {
    if (target.tagName === "SELECT" || typing.has(target)) edit(target);
    run = null;
  }
});

addEventListener("focusout", ({ target }) => {
  if (target.type === "range") run = null;
});

addEventListener("click", ({ target, detail }) => {
  const data = target.dataset;
  // By the second click of a double one, another button may have taken the place of the first.
  if (detail > 1 && !("step" in data)) return;
  for (const name of ["begin", "remove", "step", "detail", "answer", "stop", "save"]) if (name in data) then({ [name]: data[name] });
  if (data.run) then({ run: data.run, task: data.task });
  if ("reveal" in data) byId(`tab.${data.detail}`).focus();
  if ("fold" in data) target.setAttribute("aria-expanded", target.getAttribute("aria-expanded") !== "true");
  if (data.retract) then({ retract: data.retract, words: data.words });
  if (data.settle) then({ edit: data.settle, entry: data.entry, continued: true });
  if (data.download) download(target, then({ width: width() }));
  if (data.delete && confirm(`Delete the saved work on “${data.name}”? This cannot be undone.`)) then({ delete: data.delete });
});

byId("part.question").addEventListener("cancel", () => act({ answer: "" }));

const isBox = (control) => control.type === "text";
addEventListener("focusin", ({ target }) => {
  if (isBox(target)) otherText = { undo: target.value };
});

// In a box these keys reach that box alone. The browser's own undo would go on to the boxes that were typed in before.
addEventListener("keydown", (event) => {
  const { target } = event;
  const key = event.key?.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !["z", "y"].includes(key)) return;
  event.preventDefault();
  const [way, back] = key === "y" || event.shiftKey ? ["redo", "undo"] : ["undo", "redo"];
  if (!isBox(target)) then({ step: way });
  else if (way in otherText && otherText[way] !== target.value) {
    otherText[back] = target.value;
    target.value = otherText[way];
    target.dispatchEvent(new Event("input", { bubbles: true }));
  }
});

addEventListener("pointerdown", ({ target, button }) => {
  pressed = button === 0 && Boolean(target.closest("button, a, summary"));
  if (target.type === "range") [run, sliding] = [null, target];
});
for (const name of ["pointerup", "pointercancel", "dragend", "blur"]) {
  addEventListener(name, () => {
    sliding = null;
    if (!pressed) return;
    // After the click that follows.
    setTimeout(() => {
      pressed = false;
      show();
    });
  });
}

// A file may be dropped anywhere. The server works out what it holds, unless it lands on the row of one kind.
const hasFiles = (event) => event.dataTransfer.types.includes("Files");
const rowOf = (event) => event.target.closest?.("[data-drop]");
const unmark = () => all(".over").forEach((place) => place.classList.remove("over"));
addEventListener("dragleave", unmark);
addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  unmark();
  (rowOf(event) ?? document.querySelector(".drop")).classList.add("over");
});
addEventListener("drop", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  unmark();
  add(rowOf(event)?.dataset.drop ?? "lengths", dropped(event.dataTransfer));
});

// The room for the plot is hidden until there is one, so it is worked out from the card.
function width() {
  const card = byId("status-card");
  const { paddingLeft, paddingRight } = getComputedStyle(card);
  const beside = parseFloat(getComputedStyle(card).getPropertyValue("--beside")) * 16;
  return Math.round(card.clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight) - beside);
}

addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    resizing = null;
    act({ width: width() });
  }, RESIZING_PAUSE);
  show();
});

// One last action can still be sent as the page closes.
addEventListener("beforeunload", (event) => {
  finishTyping();
  if (uploads || screen.unsaved || waiting() > (link.lost ? 0 : 1)) event.preventDefault();
});

watch(show, () => act({ width: width() }));
