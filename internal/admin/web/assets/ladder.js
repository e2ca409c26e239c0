// A ladder diagram, in which each arrow opens to its message.

/** @import {Step} from './types.js' */
import { html } from './dom.js';
import { hint, words } from './parts.js';

const parties = ['client', 'gateway', 'core'];

/** @type {(callID: string, steps: Step[]) => HTMLElement} */
export function ladder(callID, steps) {
  const start = Date.parse(steps[0].time);
  return html('div', { class: 'ladder', 'data-key': callID },
    hint('Solid arrows are SIP, and dashed ones floor control. Choose one to read it; secrets are removed.'),
    html('div', { class: 'scrolls' },
      html('p', { class: 'parties', 'aria-hidden': 'true' }, ...parties.map((party) => html('strong', {}, words(party)))),
      html('ol', {}, ...steps.map((step) => rung(step, start)))));
}

/** @type {(step: Step, start: number) => HTMLElement} */
function rung({ time, from, to, kind, label, detail }, start) {
  const [tail, head] = [parties.indexOf(from), parties.indexOf(to)];
  const looks = [
    'arrow', `from-${Math.min(tail, head)}`, `to-${Math.max(tail, head)}`, head < tail ? 'leftward' : 'rightward',
    kind === 'floor' ? 'dashed' : '', /^[4-6]\d\d /.test(label) ? 'refusal' : '',
  ];
  return html('li', { 'data-key': `${time} ${from} ${to}` },
    html('details', {},
      html('summary', {},
        html('small', {}, `${((Date.parse(time) - start) / 1000).toFixed(2)} s`),
        html('span', { class: looks.join(' ') }, label, html('span', { class: 'unseen' }, `, from ${from} to ${to}`))),
      html('pre', {}, detail || label)));
}
