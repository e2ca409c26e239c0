// The admitted clients, and the devices that were turned away.

/** @import {Client, Refusal, Report} from './types.js' */
import { request } from './api.js';
import { byId, html, show } from './dom.js';
import { ask, attempt } from './feedback.js';
import { hint, orElse, row, shortName, tag, tags } from './parts.js';

/** @type {Record<string, string>} */
const reasons = {
  unknown_device: 'The gateway does not know this device.',
  wrong_identity: 'The device is known, but may not use this identity.',
  wrong_password: 'It gave the wrong password. Correct that on the device.',
};

/** @param {Report} report */
export function showClients(report) {
  const clients = report.clients ?? [];
  show(byId('clients'), ...orElse(clients.map(clientRow), 'None yet. Start a client on the LAN: it shows here as refused, and you can admit it.'));

  // The gateway lists the latest last, which would move a button as its device tries again.
  const refused = [...(report.refused ?? [])].sort((a, b) => (a.address + a.code).localeCompare(b.address + b.code));
  byId('refused-card').hidden = !refused.length;
  show(byId('refused'), ...refused.map((refusal) => refusalRow(refusal, clients)));
}

/** @param {Client} client */
function clientRow({ name, address, registered, identities, qos, unsupported }) {
  const absent = address ? 'Not registered' : 'Not seen yet';
  return row(name, [
    html('strong', {}, name),
    hint(address, ...identities),
    tags(
      registered ? tag('ok', 'Registered') : tag('off', absent),
      address && (qos.marked ? tag('ok', 'Marked for QoS') : tag(qos.code === 'not_requested' ? 'off' : 'warning', 'Not marked for QoS'))),
    address && !qos.marked && hint(qos.text),
    unsupported && tags(tag('fault', unsupported.text)),
    unsupported && html('p', {}, html('strong', {}, 'What to do: '), unsupported.mend),
  ], html('button', { 'aria-label': `Remove ${name}`, click: () => remove(name) }, 'Remove'));
}

/** @param {string} name */
async function remove(name) {
  if (await ask({ title: `Remove ${name}?`, text: 'Its calls end, and it is refused from now on.', yes: 'Remove' })) {
    attempt(request('DELETE', `clients/${encodeURIComponent(name)}`), `${name} is removed.`);
  }
}

/** @type {(refusal: Refusal, clients: Client[]) => HTMLElement} */
function refusalRow(refusal, clients) {
  const { address, mac, code, count } = refusal;
  const identity = /^\w+:./.test(refusal.identity) ? refusal.identity : ''; // or it could not be read
  return row(`${address} ${code} ${identity}`, [
    html('strong', {}, shortName(identity) || 'No identity'),
    shortName(identity) !== identity && hint(identity),
    hint(address, mac, count > 1 && `${count} times`),
    html('p', {}, reasons[code] ?? code),
  ], identity && code !== 'wrong_password' &&
    html('button', { class: 'primary', 'aria-label': `Admit ${identity} at ${address}`, click: () => admit(refusal, clients) }, 'Admit'));
}

/** @type {(refusal: Refusal, clients: Client[]) => void} */
function admit({ address, mac, identity, code }, clients) {
  const known = code === 'wrong_identity' ? clients.find((client) => client.address === address) : undefined;
  const name = known?.name ?? freeName(shortName(identity).replace(/["'<>\\]/g, ''), clients);
  // A MAC outlasts a DHCP lease.
  const device = known ? {} : mac ? { mac } : { address };
  attempt(request('POST', 'clients', { name, ...device, identities: [identity] }), `${name} is admitted, and gets through when it next tries.`);
}

/** A name that is in use would give the identity to that other client. @type {(preferred: string, clients: Client[]) => string} */
function freeName(preferred, clients) {
  let name = preferred;
  for (let n = 2; clients.some((client) => client.name.toLowerCase() === name.toLowerCase()); n++) name = `${preferred}-${n}`;
  return name;
}
