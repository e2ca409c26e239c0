// Recent events, and the choice of a call to draw.

/** @import {LogEvent, Step, Trace} from './types.js' */
import { poll } from './api.js';
import { byId, find, html, show } from './dom.js';
import { ladder } from './ladder.js';
import { clock, hint, orElse, tag } from './parts.js';

const onlyProblems = find('#only-problems', HTMLInputElement);
const choice = find('#traces', HTMLSelectElement);

onlyProblems.addEventListener('change', refreshEvents);
choice.addEventListener('change', refreshLadder);

export function refreshActivity() {
  refreshEvents();
  refreshTraces();
}

/** @param {LogEvent} event */
function mark({ level }) {
  if (/^error/i.test(level)) return tag('fault', 'Error');
  return /^warn/i.test(level) && tag('warning', 'Warning');
}

async function refreshEvents() {
  /** @type {LogEvent[] | null} */
  const events = await poll('events');
  if (!events) return;
  const rows = events.filter((event) => !onlyProblems.checked || mark(event)).map((event) =>
    html('li', { 'data-key': event.time }, clock(event.time),
      html('div', {}, html('p', {}, mark(event), ' ', event.text),
        hint(...Object.entries(event.fields ?? {}).map(([name, value]) => value && `${name}:\u00a0${value}`)))));
  show(byId('events'), ...orElse(rows.reverse(), 'None.'));
}

async function refreshTraces() {
  /** @type {Trace[] | null} */
  const traces = await poll('traces');
  if (!traces) return;
  const chosen = choice.value;
  // New options would shift a list that the user has open.
  if (!chosen || document.activeElement !== choice) {
    show(choice, ...traces.map(({ call_id: id, title, time }) => html('option', { value: id, 'data-key': id }, `${clock(time).textContent} ${title}`)));
    const wanted = traces.find((trace) => trace.call_id === chosen) ?? traces.find((trace) => trace.title.startsWith('INVITE')) ?? traces.at(0);
    choice.value = wanted?.call_id ?? '';
  }
  await refreshLadder();
}

async function refreshLadder() {
  const id = choice.value;
  /** @type {Step[] | null} */
  const steps = id ? await poll(`trace?call_id=${encodeURIComponent(id)}`) : null;
  if (id !== choice.value) return;
  if (steps?.length) show(byId('ladder'), ladder(id, steps));
  else if (!id || !byId('ladder').querySelector(`[data-key="${CSS.escape(id)}"]`)) show(byId('ladder'), hint('There are no messages to show.'));
}
