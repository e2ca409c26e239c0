// Calls, and who has the floor in each.

/** @import {Call, Forward, OwnCall, Packets, Report} from './types.js' */
/** @import {Child} from './dom.js' */
import { byId, html, show } from './dom.js';
import { hint, orElse, row, shortName, tag, tags, words } from './parts.js';

/** @param {Report} report */
export function showCalls({ calls, ptt }) {
  const rows = [...(calls ?? []).map(relayedRow), ...(ptt?.calls ?? []).map((call) => ownRow(call))];
  show(byId('calls'), ...orElse(rows, 'No call is going on.'));
}

/** @type {(who: string, call: Call | OwnCall, streams: Packets[], ...marks: Child[]) => Child[]} */
function describe(who, { direction, peer }, streams, ...marks) {
  /** @param {keyof Packets} way */
  const count = (way) => streams.reduce((sum, stream) => sum + stream[way], 0).toLocaleString('en');
  return [
    html('div', { class: 'spread' },
      html('p', {}, html('strong', { title: peer }, shortName(peer)), direction === 'outgoing' ? ' called by ' : ' calling ', html('bdi', {}, who)),
      tags(...marks)),
    hint(`${count('packets_up')} packets sent`, `${count('packets_down')} received`),
  ];
}

/** @param {string | undefined} talker */
const taken = (talker) => tag('voice', `${shortName(talker || 'Someone')} has the floor`);

/** @param {Call} call */
function relayedRow(call) {
  let floor = tag('ok', 'Connected');
  if (call.state !== 'confirmed') floor = tag('waiting', 'Connecting');
  else if (call.floor === 'taken') floor = taken(call.talker);
  else if (call.floor === 'idle') floor = tag('off', 'Floor free');
  return row(`${call.client} ${call.direction} ${call.call_id}`,
    describe(call.client, call, call.streams ?? [], call.emergency && tag('warning', 'Emergency'), floor));
}

/** @param {OwnCall} call */
export function ownFloor({ state, floor, talker, queue_position: position, full_duplex: open }) {
  if (state !== 'confirmed') return tag('waiting', words(state));
  if (open) return tag('voice', 'The microphone is open');
  switch (floor) {
    case 'talking':
      return tag('voice', 'The gateway has the floor');
    case 'listening':
      return taken(talker);
    case 'requesting':
      return tag('waiting', 'Asking for the floor');
    case 'queued':
      return tag('waiting', position ? `Number ${position} in the queue` : 'In the queue');
    default:
      return tag('off', 'Floor free');
  }
}

/** @type {(call: OwnCall, buttons?: Child) => HTMLElement} */
export const ownRow = (call, buttons) =>
  row(call.call_id, [
    ...describe('the gateway', call, [call], call.priority !== 'normal' && tag('warning', words(call.priority)),
      call.broadcast && tag('off', 'Broadcast'), kinds[call.type] && tag('off', kinds[call.type]), ownFloor(call)),
    hint(call.caller_alias && `Calling as ${shortName(call.caller_alias)}`, call.called_alias && `For ${shortName(call.called_alias)}`,
      call.transferred && 'Transferred'),
    ...(call.forwardings ?? []).map(forwarding),
  ], buttons);

/** @type {Record<string, string>} */
const kinds = { private: 'Private', 'first-to-answer': 'First to answer', adhoc: 'Ad hoc' };

/** @type {Record<string, string>} */
const reasons = { immediate: 'At once', 'no-answer': 'Not answered', 'manual-input': 'By hand', migrated: 'Migrated' };

/** @type {(user: string, alias?: string) => string} */
const party = (user, alias) => (alias && user ? `${shortName(alias)} (${shortName(user)})` : shortName(alias || user));

/** @param {Forward} step */
const forwarding = ({ number, reason, by, by_alias: byAlias, to, to_alias: toAlias }) =>
  hint(`${number}. Forwarded by ${party(by, byAlias)} to ${party(to, toAlias)}`, reasons[reason] ?? reason);
