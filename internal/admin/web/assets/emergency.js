// The red banner, which shows every emergency on every view.

/** @import {PTT, Report} from './types.js' */
import { byId, html, show } from './dom.js';
import { icon, shortName } from './parts.js';

/** @type {Record<string, string>} */
const deliveries = { not_sent: 'not sent, retrying', delivered: 'delivered', failed: 'not delivered' };

/** @typedef {{what: string, state?: string}} Line */

/** @type {(delivery?: string) => string | undefined} */
const stateOf = (delivery) => delivery && (deliveries[delivery] ?? delivery);

/** @type {(ptt: PTT) => Line} */
const ownLine = (ptt) => ({ what: 'The gateway is in an emergency', state: stateOf(ptt.emergency_delivery) });

/** A break in the state could leave "sent" on a line of its own. @param {Line} line */
const wording = ({ what, state }) => html('span', {}, what, state && ': ', state && html('span', { class: 'unbroken' }, state));

/** @param {PTT} ptt */
export const ownEmergency = (ptt) => wording(ownLine(ptt));

/** @type {(priority: string) => string} */
const condition = (priority) => (priority === 'emergency' ? 'Emergency' : 'Imminent peril');

/** @type {(ptt: PTT) => Line[]} */
const hosted = (ptt) => [
  ...(ptt.emergency || ptt.emergency_delivery ? [ownLine(ptt)] : []),
  ...(ptt.alerts ?? []).map(({ user, group }) => ({ what: `Emergency alert from ${shortName(user)} on ${shortName(group)}` })),
  ...ptt.groups.filter(({ priority }) => priority !== 'normal').map(({ id, priority }) => ({ what: `${condition(priority)} in ${shortName(id)}` })),
  ...(ptt.calls ?? []).filter(({ priority, state, direction }) => priority !== 'normal' && (state === 'confirmed' || direction === 'incoming'))
    .map(({ type, peer, priority }) => ({ what: `${condition(priority)} ${type === 'private' ? 'call with' : 'in'} ${shortName(peer)}` })),
];

/** @type {(report: Report) => Line[]} */
const relayed = ({ calls, emergencies }) => [
  ...(calls ?? []).filter((call) => call.emergency).map(({ client, peer, state }) =>
    ({ what: `Emergency call of ${client} with ${shortName(peer)}`, state: state === 'confirmed' ? '' : 'not connected yet' })),
  ...(emergencies ?? []).map(({ client, user, peer, alert, delivery }) =>
    ({ what: `Emergency ${alert ? 'alert' : 'call'} from ${shortName(user) || client} on ${shortName(peer)}`, state: stateOf(delivery) })),
];

/** @type {(line: Line) => number} */
const urgency = ({ state }) => (!state ? 0 : state === deliveries.delivered ? 1 : 2);

/** The banner leaves room for the page under it. */
const mostLines = 3;

/** Returns whether the gateway's own client has any. @param {Report} report */
export function showEmergencies(report) {
  const own = report.ptt ? hosted(report.ptt) : [];
  // Several clients may know of one emergency. One that has reached nobody comes first.
  const lines = [...own, ...relayed(report)].sort((a, b) => urgency(b) - urgency(a))
    .filter(({ what }, i, all) => all.findIndex((line) => line.what === what) === i);
  const more = lines.length - mostLines;
  byId('emergency').hidden = !lines.length;
  show(byId('emergency'),
    ...lines.slice(0, mostLines).map((line) => html('p', { 'data-key': line.what }, icon('warning'), html('strong', {}, wording(line)))),
    more > 0 && html('p', {}, `and ${more} more`));
  return own.length > 0;
}
