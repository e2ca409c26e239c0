// Private calls of the gateway's own client: placing, passing on, and calling back.

/** @import {CallBack, PTT} from './types.js' */
import { html, show } from './dom.js';
import { card, confirmed, field, fieldButton, order, orderButton } from './orders.js';
import { hint, row, shortName, words } from './parts.js';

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
  return order(several ? 'call first' : 'call private', ...names, ...options.filter(Boolean));
}

/** @type {(label: string, verb: string) => HTMLElement} */
const passOn = (label, verb) => fieldButton(label, verb, user, (names) => order(alias.checked ? `${verb}-alias` : verb, ...names));

/** @param {PTT} ptt */
export function showPrivate({ calls, call_backs: theirs, call_backs_asked: ours }) {
  /** @param {string} state */
  const has = (state) => !!calls?.some((c) => c.state === state && ['private', 'first-to-answer'].includes(c.type));
  show(buttons,
    fieldButton('Call', 'call private', user, call),
    has('ringing') && passOn('Forward the call', 'call forward'),
    has('confirmed') && passOn('Transfer the call', 'call transfer'),
    has('confirmed') && fieldButton('Announce a transfer', 'call announce', user, (names) => order('call announce', ...names)),
    fieldButton('Ask to call back', 'call ask-back', user, (names) => order('call ask-back', ...names, urgency.value)),
    fieldButton('Emergency call…', 'private emergency', user, async (names) =>
      (await confirmed('Emergency call', `${names.join(', ')} gets a private emergency call.`)) && call(names, 'emergency')));
  show(callBacks,
    ...(theirs ?? []).map((c) => callBackRow(c, 'asks to be called back', orderButton('Call back', 'call back', c.user))),
    ...(ours ?? []).map((c) => callBackRow(c, 'is asked to call back', orderButton('Withdraw', 'call cancel-back', c.user))));
}

/** @type {(callBack: CallBack, text: string, button: HTMLElement) => HTMLElement} */
const callBackRow = ({ user, urgency, state }, text, button) =>
  row(`${user} ${text}`,
    [html('p', {}, html('strong', { title: user }, shortName(user)), ` ${text}`), hint(`${words(urgency)} urgency`, state)], button);
