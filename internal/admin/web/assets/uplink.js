// The facts of the uplink, as an operator's help desk would ask for them.

/** @import {Report} from './types.js' */
import { byId, html, show } from './dom.js';
import { joined } from './parts.js';

/** @type {Record<string, string>} */
const names = { gsm: '2G', umts: '3G', lte: 'LTE', 'nr-nsa': '5G (with LTE)', nr: '5G', nat: 'NAT', framed: 'Framed' };

/** @param {Report} report */
export function showUplink({ uplink, modem, identity, board }) {
  const prefixes = (uplink.prefixes ?? []).map((p) => `${p.prefix} ${p.state.replace('_', ' ')}${p.nat ? ', by NAT for now' : ''}`);
  const facts = {
    Operator: modem && joined(modem.operator || modem.plmn, names[modem.technology], modem.roaming && 'roaming'),
    Cell: modem?.cell && joined(modem.cell, modem.area && `area ${modem.area}`, modem.plmn && `PLMN ${modem.plmn}`),
    Address: joined(uplink.address || 'None', uplink.interface),
    Routing: joined(names[uplink.mode], ...prefixes),
    'SIP core': uplink.proxy,
    'MCPTT ID': identity.mcptt_id,
    Modem: modem?.model,
    IMEI: modem?.imei,
    Position: modem?.position && `${modem.position.latitude.toFixed(5)}, ${modem.position.longitude.toFixed(5)}`,
    Temperature: board?.celsius !== undefined && `${Math.round(board.celsius)} °C`,
  };
  show(byId('uplink'), ...Object.entries(facts).map(([name, value]) =>
    value && html('div', { 'data-key': name }, html('dt', {}, name), html('dd', {}, value))));
}
