// Puts the server's screen on the page, touching only what has changed.

export const all = (selector, within = document) => [...within.querySelectorAll(selector)];
export const byId = (id) => document.getElementById(id);
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const rounded = (value, digits) => Number(value.toPrecision(digits));
const drawn = new WeakMap();

function isNew(place, contents) {
  const changed = (drawn.get(place) ?? "") !== contents;
  drawn.set(place, contents);
  return changed;
}

// A part that is drawn again keeps its open folds.
export function showParts(screen) {
  for (const part of all("[id^='part.']")) {
    if (!isNew(part, screen[part.id])) continue;
    const open = all("details[open]", part).map((fold) => fold.id);
    part.innerHTML = screen[part.id];
    open.forEach((id) => byId(id)?.setAttribute("open", ""));
    all(".scroll, pre", part).forEach((frame, number) => {
      const ariaLabel = frame.querySelector("caption")?.textContent ?? "The stock file";
      Object.assign(frame, { id: `frame.${part.id}.${number}`, tabIndex: 0, role: "region", ariaLabel });
    });
    if (part.tagName === "DIALOG") {
      if (part.open) part.close();
      if (screen[part.id]) part.showModal();
    }
  }
  all("div[id^='part.']").forEach((part) => part.classList.toggle("stale", screen.stale.includes(part.id.slice(5))));
  all(".tabs button").forEach((tab) => tab.setAttribute("aria-pressed", tab.dataset.detail === screen.detail));
  for (const [way, what] of Object.entries(screen.steps)) {
    byId(way).setAttribute("aria-disabled", !what);
    byId(way).title = what ? `${byId(way).textContent} ${what}` : "";
  }
  for (const place of ["status", "methods", "detail", "measures", "rules"]) showProgress(place, screen.progress[place]);
}

export function showProgress(place, stage) {
  const line = byId(`progress.${place}`);
  const [words, sofar, bar] = line.children;
  line.hidden = !stage;
  if (words.textContent !== (stage?.words ?? "")) words.textContent = stage?.words ?? "";
  sofar.textContent = stage?.sofar ?? "";
  Object.assign(bar, { hidden: !stage?.total, max: stage?.total || 1, value: stage?.done ?? 0 });
}

export function showMessages(messages) {
  for (const place of all("[data-place]")) {
    const [key, own] = [place.dataset.place, messages[place.dataset.place] ?? []];
    const list = byId(`${key}.messages`);
    if (!isNew(list, own.length ? JSON.stringify(own) : "")) continue;
    list.replaceChildren(...own.map((message) => messageBox(key, message)));
    byId(key)?.setAttribute("aria-invalid", own.some((message) => message.kind === "error"));
  }
}

function messageBox(key, { kind, text, choices }) {
  const box = element("p", { className: `box ${kind}`, textContent: text });
  for (const choice of choices) {
    const button = element("button", { type: "button", textContent: Number(choice) });
    Object.assign(button.dataset, { settle: key, entry: choice });
    box.append(" ", button);
  }
  return box;
}

// `typing` holds the controls whose text the server has not been sent yet.
export function showFields({ given, unasked, drafts, implied, unit, files, several }, typing) {
  for (const control of all("[data-key]:not([type=range])")) {
    const key = control.dataset.key;
    const value = drafts[key] ?? given[key] ?? null;
    const standIn = value === null ? implied[key] : null;
    if (control.tagName === "SELECT") {
      const same = (option) => JSON.stringify(JSON.parse(option.value)) === JSON.stringify(standIn?.value ?? value);
      control.selectedIndex = [...control.options].findIndex(same);
    } else if (!typing.has(control)) {
      if (!means(control.value, value)) control.value = value ?? "";
      control.placeholder = standIn ? rounded(standIn.value, standIn.source === "derived" ? 3 : 4) : "";
    }
    const field = control.closest(".field");
    field.classList.toggle("filled", value !== null || control.selectedIndex < 0);
    field.classList.toggle("unasked", unasked.includes(key));
    field.classList.toggle("derived", Boolean(standIn));
    field.querySelector(".tag")?.replaceChildren(standIn?.source ?? "");
  }
  all("[data-length-unit]").forEach((label) => (label.textContent = unit || "as data"));
  document.body.dataset.files = files.join(" ");
  document.body.classList.toggle("several-species", several);
  byId("stock-name").textContent = given.name ?? "Stock assessment from lengths";
  document.title = [given.name, "lime-jax"].filter(Boolean).join(" · ");
}

// So that "0," or "Red " is not rewritten under the hands of someone who paused in typing.
function means(text, value) {
  if (typeof value !== "number") return text.trim() === (value ?? "");
  return text.trim() !== "" && Number(text.replace(",", ".")) === value;
}

// `held` is the slider under the pointer, whose scale must stay as it is.
export function showSliders(sliders, held) {
  for (const slider of all("input[type=range]")) {
    const { value, fitted, words } = sliders[slider.dataset.key];
    const [output, mark, note] = ["output", ".mark", "small"].map((part) => slider.parentElement.querySelector(part));
    slider.disabled = !(value > 0);
    output.value = value > 0 ? rounded(value, 4) : "";
    note.textContent = words;
    if (!slider.disabled && slider !== held) placeSlider(slider, value, fitted ?? value);
    mark.hidden = slider.disabled || !fitted;
    mark.style.setProperty("--share", Math.min(Math.max((fitted - slider.min) / (slider.max - slider.min), 0), 1));
  }
}

// A slider is centred anew only when its value came from elsewhere. It always reaches past the fit's value.
function placeSlider(slider, value, fitted) {
  if (!slider.min || Number(slider.value) !== value) {
    const reach = value * slider.dataset.reach;
    const power = 10 ** Math.floor(Math.log10(reach / 20));
    const step = rounded(power * [5, 2, 1].find((digit) => digit * power <= reach / 19.99), 3);
    const [centre, steps] = [rounded(value, 4), Math.round(reach / step)];
    const [min, max] = [-steps, steps].map((count) => rounded(centre + count * step, 8));
    Object.assign(slider, { min, max, step, value: centre });
  }
  const [min, max, step] = [slider.min, slider.max, slider.step].map(Number);
  if (fitted > max) slider.max = rounded(max + step * Math.ceil((1.1 * fitted - max) / step), 8);
  if (fitted < min) slider.min = rounded(min - step * Math.min(Math.ceil((min - 0.9 * fitted) / step), Math.ceil(min / step) - 1), 8);
}

// If the control that had the keyboard is drawn again it gets it back. If it is gone, the keyboard goes to what stood
// around it, and never to another control, which the next key would work.
export function keepingFocus(draw) {
  const focused = document.activeElement;
  const around = all("main :is(.card, .field, [id^='part.'])").filter((place) => place.contains(focused));
  draw();
  if (focused.isConnected || document.querySelector("dialog[open]")) return;
  const next = [byId(focused.id), ...around.reverse()].find((place) => place?.isConnected && place.checkVisibility());
  if (around.includes(next)) next.tabIndex = -1;
  next?.focus({ preventScroll: true });
}
