// The server holds the work. Actions go to it one at a time and in order, and it sends back what to show.

const RETRY = 1000; // ms
const queue = [];
const screen = {};
let awaited = 0; // the count of actions that a screen must bear to show all of ours
let listener;

export const link = { lost: false };
export const waiting = () => queue.length;
export const caughtUp = () => !queue.length && screen.actions >= awaited;
const pause = () => new Promise((done) => setTimeout(done, RETRY));

// The promise ends when the server has taken the action. An action with the `name` of the last one waiting replaces it.
export function post(path, body, name) {
  return new Promise((done, failed) => {
    if (name && queue.length > 1 && queue.at(-1).name === name) queue.pop().done();
    queue.push({ path, body, name, done, failed });
    if (queue.length === 1) drain();
    listener(screen);
  });
}

export const act = (action, name) => post("action", JSON.stringify(action), name);

async function drain() {
  while (queue.length) {
    const { path, body, done, failed } = queue[0];
    try {
      const response = await fetch(path, { method: "POST", body, keepalive: body.length < 10000 });
      if (response.ok) {
        awaited = await response.json();
        done();
      } else failed(new Error(await response.text()));
    } catch {
      await pause();
      continue;
    }
    queue.shift();
    listener(screen);
  }
}

// `show` is called with the whole screen whenever anything may have changed, and `opened` on each connection.
export function watch(show, opened) {
  listener = show;
  const socket = new WebSocket(`ws://${location.host}${location.pathname}screen`);
  socket.onopen = () => {
    [link.lost, awaited] = [false, 0];
    opened();
  };
  socket.onmessage = ({ data }) => show(Object.assign(screen, JSON.parse(data)));
  socket.onclose = async () => {
    await pause(); // a page that is being left has not lost its server
    link.lost = true;
    show(screen);
    watch(show, opened);
  };
}
