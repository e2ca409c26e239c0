// The firmware's slots, its update and the restart.

/** @import {Update} from './types.js' */
import { explain, poll, request } from './api.js';
import { byId, find, html, show } from './dom.js';
import { ask, attempt } from './feedback.js';
import { hint, row, tag, tags } from './parts.js';

const followTime = 1000; // ms
const picker = find('#update-file', HTMLInputElement);
const bar = find('#update-progress', HTMLProgressElement);

let timer = 0;
let round = 0;
let sending = false;
let underWay = false;
let refusal = ''; // of this page's last upload, which the gateway may know nothing of
let unanswered = false; // a browser that is still sending may miss the answer, and then the gateway's reason is better
let calls = 0;

/** @param {import('./types.js').Report} report */
export function countCalls(report) {
  calls = (report.calls?.length ?? 0) + (report.ptt?.calls?.length ?? 0);
}

/** Asks once, and then for as long as an update is under way. */
export async function refreshFirmware() {
  clearTimeout(timer);
  const mine = ++round;
  /** @type {Update | null} */
  const update = await poll('update');
  if (mine !== round) return;
  if (update) showFirmware(update);
  if (sending || underWay) timer = setTimeout(refreshFirmware, followTime);
}

/** @param {Update} update */
function showFirmware({ available, state, percent, text, slots }) {
  underWay = state === 'receiving' || state === 'installing';
  const busy = sending || underWay;
  if (underWay) refusal = '';
  const failure = state === 'failed' && text;
  byId('firmware').hidden = !available;
  show(byId('slots'), ...slots.map(({ name, version, booted, next, good }) =>
    row(name, [
      html('strong', {}, `Slot ${name}`),
      hint(version || 'No version is recorded'),
      tags(booted && tag('ok', 'Running'), next && tag('waiting', 'Starts next'), good ? tag('ok', 'Good') : tag('warning', 'Bad')),
    ])));
  bar.hidden = !underWay;
  bar.value = percent;
  show(byId('update-step'), (underWay || (state === 'installed' && !busy && !refusal)) && text);
  show(byId('update-problem'), !busy && ((unanswered && failure) || refusal || failure));
  byId('update').ariaDisabled = byId('reboot').ariaDisabled = String(busy); // disabled would drop the focus
}

byId('update').addEventListener('click', () => sending || underWay || picker.click());

picker.addEventListener('change', async () => {
  const file = picker.files?.[0];
  const text = 'It goes into the slot that is not running, and calls go on. Keep this page open until the file has been sent.';
  if (file && (await ask({ title: `Install ${file.name}?`, text, yes: 'Install' }))) {
    [sending, refusal] = [true, ''];
    const sent = request('POST', 'update', file, { signal: null }); // the gateway ends one that stalls
    refreshFirmware();
    await sent.catch((error) => {
      refusal = explain(error);
      unanswered = error.status === 0;
    });
    sending = false;
    refreshFirmware();
  }
  picker.value = ''; // so that the same file can be chosen again
});

byId('reboot').addEventListener('click', async () => {
  if (sending || underWay) return;
  const cut = calls ? `${calls === 1 ? '1 call is' : `${calls} calls are`} in progress, and will be cut.` : 'No call is in progress now.';
  const text = `${cut} Nobody can call through the gateway until it is back, and you will have to log in again.`;
  if (await ask({ title: 'Restart the gateway?', text, yes: 'Restart' })) attempt(request('POST', 'reboot'), 'The gateway is restarting.');
});
