// The red banner, which shows every emergency on every view.

/** @import {PTT, Report} from './types.js' */
import { byId, html, show } from './dom.js';
import { icon, shortName } from './parts.js';

/** @type {Record<string, string>} */
const deliveries = { not_sent: 'not sent, retrying', delivered: 'delivered', failed: 'not delivered' };

/** @type {(what: string, delivery?: string) => string} */
const withDelivery = (what, delivery) => (delivery ? `${what}: ${deliveries[delivery] ?? delivery}` : what);

/** @param {PTT} ptt */
export const ownEmergency = (ptt) => withDelivery('The gateway is in an emergency', ptt.emergency_delivery);

/** @type {(priority: string) => string} */
const condition = (priority) => (priority === 'emergency' ? 'Emergency' : 'Imminent peril');

/** @param {PTT} ptt */
const hosted = (ptt) => [
  ...(ptt.emergency || ptt.emergency_delivery ? [ownEmergency(ptt)] : []),
  ...(ptt.alerts ?? []).map(({ user, group }) => `Emergency alert from ${shortName(user)} on ${shortName(group)}`),
  ...ptt.groups.filter(({ priority }) => priority !== 'normal').map(({ id, priority }) => `${condition(priority)} in ${shortName(id)}`),
  ...(ptt.calls ?? []).filter(({ priority, state, direction }) => priority !== 'normal' && (state === 'confirmed' || direction === 'incoming'))
    .map(({ type, peer, priority }) => `${condition(priority)} ${type === 'private' ? 'call with' : 'in'} ${shortName(peer)}`),
];

/** @param {Report} report */
const relayed = ({ calls, emergencies }) => [
  ...(calls ?? []).filter((call) => call.emergency).map(({ client, peer, state }) =>
    `Emergency call of ${client} with ${shortName(peer)}${state === 'confirmed' ? '' : ': not connected yet'}`),
  ...(emergencies ?? []).map(({ client, user, peer, alert, delivery }) =>
    withDelivery(`Emergency ${alert ? 'alert' : 'call'} from ${shortName(user) || client} on ${shortName(peer)}`, delivery)),
];

/** The banner leaves room for the page under it. */
const mostLines = 3;

/** Returns whether the gateway's own client has any. @param {Report} report */
export function showEmergencies(report) {
  const own = report.ptt ? hosted(report.ptt) : [];
  const lines = [...new Set([...own, ...relayed(report)])];
  const more = lines.length - mostLines;
  byId('emergency').hidden = !lines.length;
  show(byId('emergency'),
    ...lines.slice(0, mostLines).map((line) => html('p', { 'data-key': line }, icon('warning'), html('strong', {}, line))),
    more > 0 && html('p', {}, `and ${more} more`));
  return own.length > 0;
}
