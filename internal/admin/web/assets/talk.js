// The hold-to-talk button. The gateway lets go by itself unless the press is repeated, so a page
// that dies cannot leave the microphone keyed; whatever the page can notice lets go at once.

import { explain, request } from './api.js';
import { byId } from './dom.js';
import { toast } from './feedback.js';

const repeatTime = 400; // ms; the gateway waits 1.5 s
const button = byId('talk');

let press = 0; // rises, so that a request which comes late cannot undo a newer one
let repeater = 0;

function hold() {
  if (repeater) return;
  const mine = (press = Math.max(press + 1, Date.now()));
  const send = () =>
    request('POST', 'talk', { press: mine, held: true }).catch((error) => {
      if (mine !== press || !repeater) return;
      letGo();
      toast('fault', explain(error));
    });
  repeater = setInterval(send, repeatTime);
  showHeld(true);
  send();
}

export function letGo() {
  if (!repeater) return;
  clearInterval(repeater);
  repeater = 0;
  showHeld(false);
  request('POST', 'talk', { press, held: false }, { keepalive: true }).catch(() => {}); // the repeats have stopped
}

/** @param {boolean} held */
function showHeld(held) {
  button.setAttribute('aria-pressed', String(held));
  button.textContent = held ? 'Let go to end' : 'Hold to talk';
}

/** @param {KeyboardEvent} event */
const isTalkKey = ({ key }) => key === ' ' || key === 'Enter';

button.addEventListener('pointerdown', (event) => {
  if (event.button !== 0) return;
  button.setPointerCapture(event.pointerId); // so that a finger may wander
  hold();
});
button.addEventListener('keydown', (event) => {
  if (!isTalkKey(event)) return;
  event.preventDefault();
  if (!event.repeat) hold();
});
button.addEventListener('keyup', (event) => isTalkKey(event) && letGo());
button.addEventListener('contextmenu', (event) => event.preventDefault()); // a long touch opens it
for (const type of ['pointerup', 'pointercancel', 'lostpointercapture', 'blur']) button.addEventListener(type, letGo);
for (const type of ['blur', 'pagehide', 'offline']) addEventListener(type, letGo);
document.addEventListener('visibilitychange', letGo);
