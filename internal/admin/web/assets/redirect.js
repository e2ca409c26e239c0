// Forwarding, transfer and call-back of private calls. These are shown in the card of private.js.

/** @import {Field} from './commands.js' */
/** @import {CallBack, PTT} from './types.js' */
import { commandButton, fieldButton, sendCommand } from './commands.js';
import { html } from './dom.js';
import { hint, row, shortName, words } from './parts.js';

/**
 * @param {PTT} ptt
 * @param {{user: Field, alias: HTMLInputElement, urgency: HTMLSelectElement}} form
 */
export function redirectButtons({ calls }, { user, alias, urgency }) {
  /** @param {string} state */
  const has = (state) => !!calls?.some((c) => c.state === state && ['private', 'first-to-answer'].includes(c.type));
  /** @type {(label: string, command: string) => HTMLElement} */
  const redirect = (label, command) =>
    fieldButton(label, command, user, (names) => sendCommand(alias.checked ? `${command}-alias` : command, ...names));
  return [
    has('ringing') && redirect('Forward the call', 'call forward'),
    has('confirmed') && redirect('Transfer the call', 'call transfer'),
    has('confirmed') && fieldButton('Announce a transfer', 'call announce', user, (names) => sendCommand('call announce', ...names)),
    fieldButton('Ask to call back', 'call ask-back', user, (names) => sendCommand('call ask-back', ...names, urgency.value)),
  ];
}

/** @param {PTT} ptt */
export const callBackRows = ({ call_backs: theirs, call_backs_asked: ours }) => [
  ...(theirs ?? []).map((c) => callBackRow(c, 'asks to be called back', commandButton('Call back', 'call back', c.user))),
  ...(ours ?? []).map((c) => callBackRow(c, 'is asked to call back', commandButton('Withdraw', 'call cancel-back', c.user))),
];

/** @type {(callBack: CallBack, text: string, button: HTMLElement) => HTMLElement} */
const callBackRow = ({ user, urgency, state }, text, button) =>
  row(`${user} ${text}`,
    [html('p', {}, html('strong', { title: user }, shortName(user)), ` ${text}`), hint(`${words(urgency)} urgency`, state)], button);
