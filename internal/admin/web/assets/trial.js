// The countdown of a change that the gateway undoes unless it is confirmed.

import { request } from './api.js';
import { byId } from './dom.js';
import { attempt, toast } from './feedback.js';

const slack = 1500; // ms, for the gateway to undo the change before it is asked again

let ticker = 0;
let deadline = Infinity;
let onEnd = () => {};

/**
 * @param {number} seconds that are left; 0 if nothing is on trial
 * @param {() => void} ended is called once the change is kept or undone
 */
export function showTrial(seconds, ended) {
  if (!seconds && Date.now() > deadline - slack) return; // it has run out, which the ticker will tell
  clearInterval(ticker);
  onEnd = ended;
  byId('trial').hidden = !seconds;
  deadline = seconds ? Date.now() + 1000 * seconds : Infinity;
  if (!seconds) return;

  const tick = () => {
    const left = deadline - Date.now();
    byId('trial-left').textContent = `${Math.max(0, Math.ceil(left / 1000))} s`;
    if (left > -slack) return;
    toast('fault', 'The new settings were not confirmed here in time. Unless that was done elsewhere, they are undone.');
    end();
  };
  ticker = setInterval(tick, 250);
  tick();
}

function end() {
  deadline = Infinity;
  showTrial(0, onEnd);
  onEnd();
}

byId('trial-keep').addEventListener('click', () => attempt(request('POST', 'settings/confirm').then(end), 'The new settings are kept.'));
byId('trial-undo').addEventListener('click', () => attempt(request('POST', 'settings/undo').then(end), 'The old settings are back.'));
