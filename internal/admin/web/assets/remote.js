// Remote group changes and remotely initiated calls, by the gateway's own client or for it.
// The card also lists its regroups and its location reporting.

/** @import {PTT} from './types.js' */
import { card, commandButton, field, fieldButton, sendCommand } from './commands.js';
import { html, show } from './dom.js';
import { ask } from './feedback.js';
import { locationRow } from './location.js';
import { hint, row, shortName, tag } from './parts.js';

const list = html('ul', { id: 'arranged', class: 'rows' });
const user = field('remote-user', 'User whose radio it is');
const target = field('remote-target', 'Group or user that it is to call');

/** @type {(label: string, command: string) => HTMLElement} */
const remoteCall = (label, command) =>
  fieldButton(`${label}…`, command, user, async (names) =>
    (await ask({ title: `${label}?`, text: `This opens the microphone of ${names.join(', ')}.`, yes: label })) &&
    sendCommand(command, ...names, ...target.names()));

export const remoteCard = card('Remote control', list,
  html('details', { id: 'remote' }, html('summary', {}, "Operate another user's radio"), html('div', { class: 'stack' },
    user.element, target.element,
    html('p', { class: 'actions' },
      fieldButton('Select the group', 'call remote-select', user, (names) => target.need() && sendCommand('call remote-select', ...names, ...target.names())),
      remoteCall('Have it call the group', 'call remote-group'),
      remoteCall('Have it call the user', 'call remote-private')))));

/** @param {PTT} ptt */
export function showRemote({ remote_call: keyed, regroups, location: reporting }) {
  show(list,
    keyed && row('keyed', [tag('warning', `${shortName(keyed.by)} has opened the microphone`)], commandButton('Stop', 'call end', keyed.peer)),
    ...(regroups ?? []).map(({ id, groups }) =>
      row(id, [html('p', {}, 'Regrouped into ', html('strong', { title: id }, shortName(id))), hint(...(groups ?? []).map(shortName))])),
    locationRow(reporting));
}
