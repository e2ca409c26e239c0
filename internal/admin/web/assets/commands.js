// Buttons and fields that give the gateway's own client a command.

import { request } from './api.js';
import { html } from './dom.js';
import { ask, attempt, toast } from './feedback.js';

/** @type {(command: string, ...args: string[]) => Promise<boolean>} */
export const sendCommand = (command, ...args) => attempt(request('POST', 'order', { verb: command, args }));

/** @type {(label: string, command: string, ...args: string[]) => HTMLElement} */
export const commandButton = (label, command, ...args) =>
  html('button', { 'data-key': command, click: () => sendCommand(command, ...args) }, label);

/** @type {(label: string, text: string) => Promise<unknown>} */
export const confirmed = (label, text) => ask({ title: `${label}?`, text: `${text} This is not a test.`, yes: label });

/** A field for names. need() gives them, or else says that there are none. @type {(id: string, label: string) => Field} */
export function field(id, label) {
  const input = html('input', { id, autocapitalize: 'none', autocomplete: 'off', spellcheck: 'false' });
  const names = () => input.value.split(/[\s,]+/).filter(Boolean);
  const need = () => {
    if (names().length) return names();
    toast('fault', `Fill in "${label}" first.`);
    input.focus();
    return null;
  };
  return { element: html('label', {}, label, input), names, need };
}

/** @typedef {{element: HTMLElement, names: () => string[], need: () => string[] | null}} Field */

/** @type {(label: string, key: string, needed: Field, act: (names: string[]) => unknown) => HTMLElement} */
export function fieldButton(label, key, needed, act) {
  const click = () => {
    const names = needed.need();
    if (names) act(names);
  };
  return html('button', { 'data-key': key, click }, label);
}

/** @type {(title: string, ...children: HTMLElement[]) => HTMLElement} */
export const card = (title, ...children) => html('section', { class: 'card stack' }, html('h2', {}, title), ...children);
