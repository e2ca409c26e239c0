// The keys of the configuration that the page offers. The gateway alone judges their values.

/**
 * @typedef {object} Field
 * @property {string} key
 * @property {string} label
 * @property {'secret' | 'list' | 'flag'} [kind] text, if there is none
 * @property {Record<string, string>} [choices] labels by value; the first is the default
 * @property {boolean} [on] a flag's default
 * @property {string} [help]
 */

/** @type {{title: string, fields: Field[]}[]} */
export const sheets = [
  {
    title: 'Mobile network',
    fields: [
      { key: 'uplink.driver', label: 'Uplink', choices: { interface: 'An interface that is already up', modemmanager: 'A modem that the gateway runs' } },
      { key: 'uplink.interface', label: 'Interface', help: 'Such as wwan0. Leave it empty for a modem.' },
      { key: 'modem.apn', label: 'APN', help: 'As the operator gives it.' },
      { key: 'modem.pin', label: 'SIM PIN', kind: 'secret', help: 'A wrong PIN is tried only once.' },
      { key: 'modem.username', label: 'APN user name' },
      { key: 'modem.password', label: 'APN password', kind: 'secret' },
      { key: 'modem.roaming', label: 'Allow roaming', kind: 'flag', on: true },
    ],
  },
  {
    title: 'SIP core',
    fields: [
      { key: 'core.proxy', label: 'Proxies', kind: 'list', help: 'One on each line, tried in order. Such as sip:pcscf.example.org.' },
      { key: 'core.domain', label: 'Domain', help: 'Such as mcx.example.org.' },
      { key: 'core.psi', label: 'MCPTT server', help: 'Its public service identity, such as sip:mcptt@mcx.example.org.' },
      { key: 'routing.mode', label: 'Routing', choices: { nat: 'NAT: clients share one address', framed: 'Framed: clients keep their own' } },
      { key: 'routing.prefixes', label: 'Framed prefixes', kind: 'list', help: 'Only for framed routing. One on each line.' },
    ],
  },
  {
    title: "The gateway's identity",
    fields: [
      { key: 'identity.public_id', label: 'Public identity', help: 'Such as sip:gw1@mcx.example.org.' },
      { key: 'identity.mcptt_id', label: 'MCPTT ID' },
      { key: 'identity.username', label: 'SIP user name', help: 'Only if it differs from that of the public identity.' },
      { key: 'identity.password', label: 'SIP password', kind: 'secret' },
      { key: 'identity.access_token', label: 'Access token', kind: 'secret', help: 'A fixed one. Not needed with an identity server.' },
      { key: 'identity.primary_mcptt_id', label: 'MCPTT ID at home', help: 'Only to migrate: the core and the identity are then those of the partner system.' },
    ],
  },
  {
    title: 'Identity server',
    fields: [
      { key: 'signin.issuer', label: 'Issuer', help: 'Such as https://idms.example.org. Save, and then sign in at the top of this view.' },
      { key: 'signin.client_id', label: 'Client ID' },
      { key: 'signin.client_secret', label: 'Client secret', kind: 'secret', help: 'Only if the server has issued one.' },
      { key: 'routing.destinations', label: 'Servers that clients may reach', kind: 'list', help: 'Addresses, one on each line. To sign in, this device must be a client, and the identity server be listed.' },
    ],
  },
  {
    title: "Groups of the gateway's own client",
    fields: [
      { key: 'ptt.group', label: 'First group', help: 'Such as sip:fire@mcx.example.org. With none, the gateway only relays.' },
      { key: 'ptt.groups', label: 'Other groups', kind: 'list', help: 'One on each line.' },
      { key: 'ptt.chat_groups', label: 'Chat groups', kind: 'list' },
      { key: 'ptt.emergency_group', label: 'Emergency group', help: 'With none, emergencies go to the chosen group.' },
    ],
  },
  {
    title: 'LAN',
    fields: [
      { key: 'lan.address', label: 'Address', help: 'Such as 192.168.77.1/24. After a change, open this page at the new address and confirm.' },
      { key: 'lan.dhcp', label: 'DHCP range', help: 'Such as 192.168.77.100-192.168.77.199.' },
    ],
  },
];
