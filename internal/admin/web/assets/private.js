// Private calls of the gateway's own client.

/** @import {PTT} from './types.js' */
import { card, confirmed, field, fieldButton, sendCommand } from './commands.js';
import { html, show } from './dom.js';
import { callBackRows, redirectButtons } from './redirect.js';

/** @type {(id: string, ...options: [string, string][]) => HTMLSelectElement} */
const choice = (id, ...options) => html('select', { id }, ...options.map(([value, text]) => html('option', { value }, text)));

const user = field('private-user', 'User, or several for the first to answer');
const answer = choice('private-answer', ['', 'As the user has chosen'], ['auto', 'By itself'], ['manual', 'By hand'], ['forced', 'By itself, forced']);
const urgency = choice('private-urgency', ['normal', 'Normal'], ['high', 'High'], ['low', 'Low']);
const alias = html('input', { id: 'private-alias', type: 'checkbox' });
const duplex = html('input', { id: 'private-duplex', type: 'checkbox' });
const buttons = html('p', { id: 'private-orders', class: 'actions' });
const callBacks = html('ul', { id: 'call-backs', class: 'rows' });

export const privateCard = card('Private calls',
  user.element,
  html('details', {}, html('summary', {}, 'Options'), html('div', { class: 'stack' },
    html('label', { class: 'check' }, alias, 'That is a functional alias'),
    html('label', { class: 'check' }, duplex, 'Full duplex: the microphone stays open'),
    html('label', {}, 'The other radio answers', answer),
    html('label', {}, 'Urgency of a call-back', urgency))),
  buttons, callBacks);

/** @type {(names: string[], ...more: string[]) => Promise<boolean>} */
function call(names, ...more) {
  const several = names.length > 1;
  const options = [several ? '' : answer.value, alias.checked ? 'alias' : '', duplex.checked ? 'duplex' : '', ...more];
  return sendCommand(several ? 'call first' : 'call private', ...names, ...options.filter(Boolean));
}

/** @param {PTT} ptt */
export function showPrivate(ptt) {
  show(buttons,
    fieldButton('Call', 'call private', user, call),
    ...redirectButtons(ptt, { user, alias, urgency }),
    fieldButton('Emergency call…', 'private emergency', user, async (names) =>
      (await confirmed('Emergency call', `${names.join(', ')} gets a private emergency call.`)) && call(names, 'emergency')));
  show(callBacks, ...callBackRows(ptt));
}
