// The gateway's own client: its groups, calls, emergencies and notices.

/** @import {Group, OwnCall, PTT} from './types.js' */
import { aliasCard, showAliases } from './alias.js';
import { ownFloor, ownRow } from './calls.js';
import { commandButton, confirmed, sendCommand } from './commands.js';
import { byId, find, html, show } from './dom.js';
import { ownEmergency } from './emergency.js';
import { ask } from './feedback.js';
import { clock, hint, joined, orElse, row, shortName, tag, words } from './parts.js';
import { privateCard, showPrivate } from './private.js';
import { remoteCard, showRemote } from './remote.js';
import { letGo } from './talk.js';

const choice = find('#group', HTMLSelectElement);
let selected = ''; // as the gateway last told

byId('hosted').append(privateCard, html('div', { class: 'stack' }, aliasCard, remoteCard));

/** @type {(label: string, command: string, text: string) => HTMLElement} */
function dangerButton(label, command, text) {
  const click = async () => (await confirmed(label, text)) && sendCommand(command);
  return html('button', { class: 'danger', 'data-key': command, click }, `${label}…`);
}

choice.addEventListener('change', async () => {
  if (!(await sendCommand('call select', choice.value))) choice.value = selected;
});

/** @param {PTT | undefined} ptt */
export function showHosted(ptt) {
  byId('hosted').hidden = !ptt;
  byId('no-hosted').hidden = !!ptt;
  if (!ptt) return letGo();

  show(choice, ...ptt.groups.map(groupOption));
  if (selected !== ptt.selected) choice.value = selected = ptt.selected;

  const calls = ptt.calls ?? [];
  const current = calls.find((call) => call.heard) ?? calls.at(0);
  show(byId('floor'), current ? ownFloor(current) : tag('off', 'No call: a press starts one'));
  show(byId('own-calls'), ...orElse(calls.map(callRow), 'No call is going on.'), ptt.pre_established && preEstablishedRow(ptt));
  show(byId('call-orders'),
    !calls.some((call) => call.peer === selected) && commandButton(`Call ${shortName(selected)}`, 'call group'),
    !calls.some((call) => call.peer === selected) && commandButton(`Broadcast to ${shortName(selected)}`, 'call broadcast'),
    ptt.rejoinable && commandButton(`Rejoin ${shortName(ptt.rejoinable)}`, 'call rejoin'));
  showEmergency(ptt);
  showPrivate(ptt);
  showAliases(ptt);
  showRemote(ptt);

  const notices = (ptt.notices ?? []).map(({ time, text }) => html('li', { 'data-key': time }, clock(time), html('div', {}, text)));
  show(byId('notices'), ...orElse(notices.reverse(), 'Nothing to tell.'));
}

/** @param {PTT} ptt */
const preEstablishedRow = ({ pre_established: state, pre_established_fault: fault }) =>
  row('pre-established', state === 'down'
    ? [tag('warning', 'The pre-established session is down'), hint(fault, 'Calls are set up on demand')]
    : [tag('ok', `The pre-established session is ${state === 'ready' ? 'ready' : 'in use'}`)]);

/** @param {Group} group */
const groupOption = ({ id, chat, affiliation, priority }) =>
  html('option', { value: id, 'data-key': id },
    joined(shortName(id), chat && 'chat', affiliation !== 'affiliated' && 'not joined yet', priority !== 'normal' && words(priority)));

/** @param {OwnCall} call */
function callRow(call) {
  const ringing = call.state === 'ringing' && call.direction === 'incoming';
  return ownRow(call, html('p', { class: 'actions' },
    ringing && commandButton('Answer', 'call answer'), commandButton(ringing ? 'Decline' : 'Leave', 'call end', call.peer)));
}

/** @param {PTT} ptt */
function showEmergency(ptt) {
  const { emergency, alert, alerts, groups } = ptt;
  show(byId('alerts'),
    emergency && row('own', [tag(ptt.emergency_delivery === 'delivered' ? 'warning' : 'fault', ownEmergency(ptt))], commandButton('Cancel', 'call cancel')),
    alert !== 'none' && row('alert', [tag('warning', `Its alert is ${alert}`)], commandButton('Cancel alert', 'call cancel-alert')),
    ...groups.filter(({ priority }) => priority !== 'normal').map(({ id, priority }) =>
      row(`group ${id}`, [tag('warning', `${words(priority)} in ${shortName(id)}`)], commandButton('Cancel', 'call cancel', id))),
    ...(alerts ?? []).map(({ user, group, organisation }) => {
      const click = async () =>
        (await ask({ title: `Cancel the alert of ${shortName(user)}?`, text: 'It ends for the whole group.', yes: 'End the alert' })) &&
        sendCommand('call cancel-alert', user);
      return row(`user ${user}`, [tag('warning', `Alert from ${shortName(user)}`), hint(shortName(group), organisation)],
        html('button', { click }, 'Cancel alert…'));
    }));
  show(byId('emergency-orders'),
    dangerButton('Emergency call', 'call emergency', 'The group and its dispatcher get an emergency call, which cuts off whoever is talking.'),
    dangerButton('Emergency alert', 'call alert', 'The group and its dispatcher are told that this user needs help.'),
    dangerButton('Imminent peril call', 'call peril', 'The group gets a call that warns of danger.'));
}
