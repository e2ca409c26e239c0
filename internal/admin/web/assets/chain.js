// The chain from the SIM to service, its first broken link, and every other problem.

/** @import {Report, State} from './types.js' */
import { byId, html, show } from './dom.js';
import { icon, words } from './parts.js';

const links = [
  { name: 'SIM', parts: ['modem', 'sim'] },
  { name: 'Network', parts: ['network'] },
  { name: 'Bearer', parts: ['uplink'] },
  { name: 'SIP core', parts: ['core', 'registration'] },
  { name: 'Authorised', parts: ['authorisation'] },
];

const levelWords = { ok: 'OK', waiting: 'Waiting', warning: 'Warning', fault: 'Fault', off: 'Not managed here' };

/** @type {Record<string, string>} */
const partNames = { lan: 'LAN', lan_service: 'DHCP and DNS', sim: 'SIM', uplink: 'Bearer', core: 'SIP core', client: 'Own client', web: 'This page' };

// Faults of these do not stop the clients' calls.
const hostedParts = ['client', 'button', 'audio', 'board'];

/** @param {State[]} states */
const worst = (states) => ['fault', 'waiting', 'warning', 'ok'].flatMap((level) => states.filter((s) => s.level === level)).at(0);

/** Returns what keeps the gateway out of service. @param {State[]} health */
function cause(health) {
  const inChain = health.filter((s) => links.some(({ parts }) => parts.includes(s.part)));
  const others = health.filter((s) => !inChain.includes(s) && !hostedParts.includes(s.part));
  return health.find((s) => s.code === 'not_set_up') ?? worst([...inChain, ...others]);
}

/** @param {Report} report */
export function showChain({ health, in_service: inService }) {
  const setUp = !health.some((s) => s.code === 'not_set_up');
  show(byId('chain'), ...links.map(({ name, parts }) => {
    const level = setUp ? (worst(health.filter((s) => parts.includes(s.part)))?.level ?? 'off') : 'waiting';
    return html('li', { class: level }, html('span', { class: 'node' }, icon(level)), html('strong', {}, name), html('small', {}, levelWords[level]));
  }));

  const first = inService ? undefined : cause(health);
  const rest = health.filter((s) => s !== first && (s.level === 'fault' || s.level === 'warning'));
  const hostedWorks = health.every((s) => s.level === 'ok' || s.level === 'warning');
  show(byId('verdict'), first ? finding(first, 'h2') : hostedWorks ? allWell() : relayOnly(), ...rest.map((s) => finding(s, 'h3')));
}

const allWell = () =>
  html('div', { class: 'finding ok' }, html('h2', {}, 'Ready for calls'), html('p', {}, 'The MCPTT server has authorised the gateway.'));

const relayOnly = () =>
  html('div', { class: 'finding warning' }, html('h2', {}, 'The gateway’s own client is not ready'), html('p', {}, 'Clients on the LAN are served.'));

/** @type {(state: State, heading: 'h2' | 'h3') => HTMLElement} */
function finding({ part, level, code, text, mend: remedy }, heading) {
  return html('div', { class: `finding ${level}`, 'data-key': part },
    html('p', { class: 'kicker' }, icon(level), html('span', {}, `${levelWords[level]}: ${partNames[part] ?? words(part)}`),
      level !== 'waiting' && html('code', {}, code)),
    html(heading, {}, text),
    remedy && html('p', {}, html('strong', {}, 'What to do: '), ...remedy.split('`').map((piece, i) => (i % 2 ? html('code', {}, piece) : piece))),
    code === 'not_set_up' && html('a', { class: 'button primary', href: '#settings' }, 'Open the settings'));
}
