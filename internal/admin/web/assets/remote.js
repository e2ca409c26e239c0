// What is arranged from afar, by the gateway's own client or for it.

/** @import {PTT} from './types.js' */
import { html, show } from './dom.js';
import { ask } from './feedback.js';
import { card, field, fieldButton, order, orderButton } from './orders.js';
import { hint, row, shortName, tag } from './parts.js';

const list = html('ul', { id: 'arranged', class: 'rows' });
const user = field('remote-user', 'User whose radio it is');
const target = field('remote-target', 'Group or user that it is to call');

/** @type {(label: string, verb: string) => HTMLElement} */
const remoteCall = (label, verb) =>
  fieldButton(`${label}…`, verb, user, async (names) =>
    (await ask({ title: `${label}?`, text: `This opens the microphone of ${names.join(', ')}.`, yes: label })) &&
    order(verb, ...names, ...target.names()));

export const remoteCard = card('From afar', list,
  html('details', { id: 'remote' }, html('summary', {}, "Work another user's radio"), html('div', { class: 'stack' },
    user.element, target.element,
    html('p', { class: 'actions' },
      fieldButton('Select the group', 'call remote-select', user, (names) => target.need() && order('call remote-select', ...names, ...target.names())),
      remoteCall('Have it call the group', 'call remote-group'),
      remoteCall('Have it call the user', 'call remote-private')))));

/** @type {Record<string, string>} */
const sources = {
  gnss: 'Location reports give the GNSS position',
  fixed: 'Location reports give the configured position',
  cell: 'Location reports give only the cell',
  none: 'The location is not known',
  off: 'Location reports are off',
};

/** @param {PTT} ptt */
export function showRemote({ remote_call: keyed, regroups, location: { source, triggers, reported } }) {
  show(list,
    keyed && row('keyed', [tag('warning', `${shortName(keyed.by)} has opened the microphone`)], orderButton('Stop', 'call end', keyed.peer)),
    ...(regroups ?? []).map(({ id, groups }) =>
      row(id, [html('p', {}, 'Regrouped into ', html('strong', { title: id }, shortName(id))), hint(...(groups ?? []).map(shortName))])),
    row('location',
      [html('p', {}, sources[source] ?? source),
        hint(triggers > 0 && `The server's triggers: ${triggers}`, reported && `Last sent at ${new Date(reported).toLocaleTimeString([], { hourCycle: 'h23' })}`)],
      source !== 'off' && orderButton('Report now', 'call report-location')));
}
