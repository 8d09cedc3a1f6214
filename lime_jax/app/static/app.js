// Sends each edit to the server, which holds the work, and shows in the fields what the server says it holds.
"use strict";

const TYPING_PAUSE = 700; // ms; a half-typed number is not worth a fit
const all = (selector) => [...document.querySelectorAll(selector)];
const send = (name, value) => Shiny.setInputValue(name, value, { priority: "event" });
const rounded = (value) => Number(value.toPrecision(3));
const typing = new Map();
let edits = 0;

function edit(control) {
  clearTimeout(typing.get(control));
  typing.delete(control);
  const entered = control.tagName === "SELECT" ? { value: JSON.parse(control.value) } : { text: control.value };
  send("edit", { number: ++edits, key: control.dataset.key, ...entered });
}

document.addEventListener("input", ({ target }) => {
  if (!target.dataset.key || target.tagName === "SELECT") return;
  if (target.type === "range") {
    target.previousElementSibling.value = target.value;
    edit(target);
  } else {
    clearTimeout(typing.get(target));
    typing.set(target, setTimeout(edit, TYPING_PAUSE, target));
  }
});

document.addEventListener("change", ({ target }) => {
  if (target.dataset.key && (target.tagName === "SELECT" || typing.has(target))) edit(target);
});

document.addEventListener("click", ({ target }) => {
  const { begin, remove, detail, download } = target.dataset;
  if (begin === "example" || (begin && confirm("Clear the data and everything that you entered?"))) {
    all("[data-key^='measures.']").forEach((control) => edit(Object.assign(control, { value: "" })));
    send("begin", begin);
  }
  if (remove) send("edit", { number: ++edits, key: remove, value: null });
  if (download) save(target);
  if (detail) {
    all(".tabs button").forEach((tab) => tab.setAttribute("aria-pressed", tab.dataset.detail === detail));
    send("detail", detail);
  }
});

// This comes before Shiny's own handler, so a file that is too large is never sent.
$("input[type=file]").on("change", (event) => {
  const large = [...event.target.files].find((file) => file.size > Number(document.body.dataset.limit));
  if (large) {
    event.stopImmediatePropagation();
    event.target.value = "";
    send("too_large", large.name);
  }
});

async function save(button) {
  const state = document.getElementById("download-state");
  const say = (className, textContent) =>
    state.replaceChildren(Object.assign(document.createElement("p"), { className, textContent }));
  say("busy", `Preparing ${button.dataset.name} `);
  state.firstChild.append(Object.assign(document.createElement("span"), { className: "elapsed" }));
  try {
    const response = await fetch(button.dataset.download);
    if (!response.ok) throw new Error(await response.text());
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download: button.dataset.name }).click();
    say("lead", `Downloaded ${button.dataset.name}.`);
  } catch (error) {
    say("box error", error.message);
  }
}

// A slider is centred anew only when its value came from elsewhere.
function place(slider, value) {
  slider.disabled = !(value > 0);
  slider.previousElementSibling.value = value > 0 ? Number(value.toPrecision(4)) : "";
  if (slider.disabled || (slider.min && Number(slider.value) === value)) return;
  const reach = value * slider.dataset.reach;
  const power = 10 ** Math.floor(Math.log10(reach / 20));
  const step = rounded(power * [5, 2, 1].find((digit) => digit * power <= reach / 19.99));
  const [centre, steps] = [Number(value.toPrecision(4)), Math.round(reach / step)];
  const [min, max] = [-steps, steps].map((count) => Number((centre + count * step).toPrecision(8)));
  Object.assign(slider, { min, max, step, value: centre });
}

Shiny.addCustomMessageHandler("fill", (state) => {
  if (state.edits !== edits) return; // the user has moved on, and another will follow
  for (const control of all("[data-key]:not([data-menu], [data-key^='measures.'])")) {
    const [value, derived] = [state.values[control.dataset.key] ?? null, state.derived[control.dataset.key]];
    if (control.type === "range") {
      place(control, Number(value ?? derived) * (state.ready || value !== null));
    } else if (control.tagName === "SELECT") {
      control.value = JSON.stringify(value);
    } else if (!typing.has(control)) {
      if (control.value.trim() === "" || Number(control.value) !== value) control.value = value ?? "";
      control.placeholder = derived ? rounded(derived) : "";
      control.closest(".field").classList.toggle("derived", Boolean(derived));
    }
  }
  all("[data-length-unit]").forEach((unit) => (unit.textContent = state.unit || "as data"));
  document.getElementById("stock-name").textContent = state.values.name ?? "Stock assessment from lengths";
  document.title = [state.values.name, "lime-jax"].filter(Boolean).join(" · ");
  all(".wanted").forEach((field) => field.classList.remove("wanted"));
  const wanted = document.getElementById(state.wanted);
  wanted?.closest(".field").classList.add("wanted");
  wanted?.closest("details")?.setAttribute("open", "");
});

// A part that is drawn again keeps its open folds and the keyboard's place.
$(document).on("shiny:value", ({ target }) => {
  const focused = target.contains(document.activeElement) && document.activeElement.id;
  const open = [...target.querySelectorAll("details[open]")].map((fold) => fold.id);
  new MutationObserver((_, observer) => {
    observer.disconnect();
    open.forEach((id) => document.getElementById(id)?.setAttribute("open", ""));
    if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  }).observe(target, { childList: true });
});

const tellWidth = () => Shiny.setInputValue("plot_width", document.getElementById("plot-room").clientWidth || 700);
$(document).on("shiny:connected", () => {
  tellWidth();
  addEventListener("resize", tellWidth);
  Shiny.setInputValue("detail", document.querySelector(".tabs button").dataset.detail);
});
$(document).on("shiny:disconnected", () => (document.getElementById("stopped").hidden = false));

setInterval(() => {
  for (const clock of all(".elapsed")) {
    const seconds = Math.round((Date.now() - (clock.dataset.since ??= Date.now())) / 1000);
    clock.textContent = seconds > 1 ? `${seconds} s` : "";
  }
}, 500);

// The work lives only as long as its tab.
addEventListener("beforeunload", (event) => {
  if (edits && document.getElementById("stopped").hidden) event.preventDefault();
});
