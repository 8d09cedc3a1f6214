// Files in, by a chooser or a drop, and files out.

import { act, post } from "./server.js";
import { byId, element, showProgress } from "./show.js";

const MOST_FILES = 500;
const WRAPPING = 1000; // bytes that the upload adds to each file

// Each file is read whole at once, so that one that cannot be read, or changes later, is not tried for ever.
export async function upload(kind, gathering) {
  showProgress("upload", { words: "Reading" });
  try {
    const files = await gathering;
    const name = files.length === 1 ? files[0].path : "What you dropped";
    const size = files.reduce((sum, { file }) => sum + file.size + WRAPPING, 0);
    if (size > Number(document.body.dataset.limit)) return await act({ large: name, kind });
    showProgress("upload", { words: `Reading ${files.length === 1 ? name : `${files.length} files`}` });
    const form = new FormData();
    for (const { file, path } of files) form.append("file", new Blob([await file.arrayBuffer()]), path);
    await post(`upload/${kind}`, form);
  } catch (error) {
    await act({ unread: error.message, kind });
  } finally {
    showProgress("upload", null);
  }
}

export const chosen = (input) => [...input.files].map((file) => ({ file, path: file.name }));

// The browser lets the items be taken only during the event, so that comes before any waiting.
export async function dropped(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const found = [];
  for (const [entry, file] of items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()])) {
    if (entry?.isDirectory) await gather(entry, found);
    else found.push({ file, path: file.name });
  }
  return found;
}

async function gather(entry, found) {
  if (/^(\.|~\$|Thumbs\.db$|desktop\.ini$)/.test(entry.name)) return;
  if (found.length >= MOST_FILES) throw new Error(`it holds over ${MOST_FILES} files`);
  if (entry.isFile) {
    found.push({ file: await new Promise((done, failed) => entry.file(done, failed)), path: entry.fullPath.slice(1) });
    return;
  }
  const reader = entry.createReader();
  const next = () => new Promise((done, failed) => reader.readEntries(done, failed));
  for (let entries = await next(); entries.length; entries = await next()) {
    for (const inner of entries) await gather(inner, found);
  }
}

// `ready` ends once the server has all that was entered before the click.
export async function download(button, ready) {
  const say = (className, textContent) => byId("download-state").replaceChildren(element("p", { className, textContent }));
  const slow = button.dataset.download === "report" ? ", with a fit of two other methods and the pictures" : "";
  byId("download-state").replaceChildren();
  showProgress("download", { words: `Preparing “${button.textContent}”${slow}` });
  try {
    await ready;
    const response = await fetch(`download/${button.dataset.download}`, { cache: "no-store" });
    if (!response.ok) throw new Error(await response.text());
    const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
    element("a", { href: URL.createObjectURL(await response.blob()), download: name }).click();
    say("lead", `Downloaded ${name}.`);
  } catch (error) {
    say("box error", error.message);
  } finally {
    showProgress("download", null);
  }
}
