// Asks before an action, and tells what came of it.

import { Failure, explain } from './api.js';
import { byId, find, html, show } from './dom.js';
import { icon } from './parts.js';

const toastTime = 6000; // ms
let toastTimer = 0;

/** A failure stays until it is dismissed or replaced. @type {(level: 'ok' | 'fault', text: string) => void} */
export function toast(level, text) {
  const clear = () => show(byId('toast'));
  clearTimeout(toastTimer);
  if (level === 'ok') toastTimer = setTimeout(clear, toastTime);
  show(byId('toast'), html('p', { class: level }, icon(level), html('span', {}, text), html('button', { click: clear }, 'Close')));
}

/** @type {(work: Promise<unknown>, done?: string) => Promise<boolean>} */
export async function attempt(work, done) {
  try {
    await work;
  } catch (error) {
    toast('fault', explain(error));
    return false;
  }
  if (done) toast('ok', done);
  return true;
}

const dialog = find('#question', HTMLDialogElement);
const secret = find('input', HTMLInputElement, dialog);
byId('question-no').addEventListener('click', () => dialog.close());

/**
 * Gives null unless the user agrees.
 * @param {{title: string, text: string, yes: string, withPassword?: boolean}} question
 * @returns {Promise<{password: string} | null>}
 */
export function ask({ title, text, yes, withPassword = false }) {
  byId('question-title').textContent = title;
  byId('question-text').textContent = text;
  byId('question-yes').textContent = yes;
  byId('question-secret').hidden = secret.disabled = !withPassword;
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    const answer = () => {
      resolve(dialog.returnValue === 'yes' ? { password: secret.value } : null);
      secret.value = '';
    };
    dialog.addEventListener('close', answer, { once: true });
  });
}

/**
 * Has send carry out a form of passwords, one submission at a time, and shows its failure in the form.
 * @param {string} id
 * @param {(value: (name: string) => string) => Promise<void>} send
 */
export function onSubmit(id, send) {
  const form = find(`#${id}`, HTMLFormElement);
  const problem = find('.problem', HTMLElement, form);
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    const data = new FormData(form);
    form.ariaBusy = 'true';
    problem.textContent = '';
    try {
      if (data.has('again') && data.get('again') !== data.get('password')) throw new Failure('The two new passwords differ.', 0);
      await send((name) => String(data.get(name)));
      form.reset();
    } catch (error) {
      problem.textContent = explain(error);
    } finally {
      form.ariaBusy = null;
    }
  });
}
