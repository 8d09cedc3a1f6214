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
export function showFields({ given, unasked, drafts, derived, moved, sliders, unit, files }, typing) {
  for (const control of all("[data-key]")) {
    const key = control.dataset.key;
    const value = drafts[key] ?? given[key] ?? null;
    if (control.type === "range") {
      placeSlider(control, sliders[key]);
      continue;
    }
    if (control.tagName === "SELECT") {
      const same = (option) => JSON.stringify(JSON.parse(option.value)) === JSON.stringify(value);
      control.selectedIndex = [...control.options].findIndex(same);
    } else if (!typing.has(control)) {
      if (!means(control.value, value)) control.value = value ?? "";
      control.placeholder = key in derived ? rounded(derived[key], 3) : "";
    }
    const field = control.closest(".field");
    field.classList.toggle("filled", value !== null || control.selectedIndex < 0);
    field.classList.toggle("unasked", unasked.includes(key));
    field.classList.toggle("derived", key in derived && value === null);
    field.querySelector(".tag")?.replaceChildren(moved.includes(key) ? "derived, then moved" : "derived");
  }
  all("[data-length-unit]").forEach((label) => (label.textContent = unit || "as data"));
  document.body.dataset.files = files.join(" ");
  byId("stock-name").textContent = given.name ?? "Stock assessment from lengths";
  document.title = [given.name, "lime-jax"].filter(Boolean).join(" · ");
}

// So that "0," or "Red " is not rewritten under the hands of someone who paused in typing.
function means(text, value) {
  if (typeof value !== "number") return text.trim() === (value ?? "");
  return text.trim() !== "" && Number(text.replace(",", ".")) === value;
}

// A slider is centred anew only when its value came from elsewhere.
function placeSlider(slider, value) {
  slider.disabled = !(value > 0);
  slider.previousElementSibling.value = value > 0 ? rounded(value, 4) : "";
  if (slider.disabled || (slider.min && Number(slider.value) === value)) return;
  const reach = value * slider.dataset.reach;
  const power = 10 ** Math.floor(Math.log10(reach / 20));
  const step = rounded(power * [5, 2, 1].find((digit) => digit * power <= reach / 19.99), 3);
  const [centre, steps] = [rounded(value, 4), Math.round(reach / step)];
  const [min, max] = [-steps, steps].map((count) => rounded(centre + count * step, 8));
  Object.assign(slider, { min, max, step, value: centre });
}

// If the control that had the keyboard is drawn again it gets it back; if it is gone, the nearest one before it does.
export function keepingFocus(draw) {
  const focused = document.activeElement;
  const controls = () => all("a[href], button, input, select, summary, [tabindex]", byId("main"));
  const before = controls();
  draw();
  if (focused.isConnected || !before.includes(focused) || document.querySelector("dialog[open]")) return;
  const earlier = before.slice(0, before.indexOf(focused)).reverse();
  const usable = (control) => control?.isConnected && !control.disabled && control.checkVisibility();
  [byId(focused.id), ...earlier].find(usable)?.focus({ preventScroll: true });
}
