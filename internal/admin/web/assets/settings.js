// The settings form. Only what the user has edited is sent, and a reload never touches that.

/** @import {Outcome, Settings} from './types.js' */
/** @import {Child} from './dom.js' */
import { Failure, poll, request } from './api.js';
import { Control } from './control.js';
import { byId, html, show } from './dom.js';
import { ask } from './feedback.js';
import { sheets } from './fields.js';
import { hint, tag } from './parts.js';
import { showTrial } from './trial.js';

const form = byId('settings');

const controls = sheets.flatMap(({ title, fields }) => {
  const own = fields.map((field) => new Control(field));
  byId('fields').append(html('section', { class: 'card stack' }, html('h2', {}, title), ...own.map(({ element }) => element)));
  return own;
});

/** @type {Settings} */
let saved = { values: {}, secrets: {}, confirm_within: 0 };

/** @param {Child[]} children */
const tell = (...children) => show(byId('settings-outcome'), ...children);

export async function loadSettings() {
  /** @type {Settings | null} */
  const settings = await poll('settings');
  if (!settings) return;
  saved = settings;
  for (const control of controls) if (!control.edited()) control.load(saved);
  showTrial(saved.confirm_within, endTrial);
}

function endTrial() {
  tell();
  loadSettings();
}

/** Follows a change of the settings, however it was made. @param {Outcome} outcome */
export function changed({ confirm_within: seconds, warnings }) {
  tell(tag('ok', 'Saved'), ...(warnings ?? []).map((warning) => hint(warning)));
  showTrial(seconds, endTrial);
  loadSettings();
}

async function save() {
  const edited = controls.filter((control) => control.edited());
  if (!edited.length) return tell(hint('Nothing has been changed.'));
  const values = Object.fromEntries(edited.map((control) => [control.field.key, control.value()]));

  /** @type {Outcome} */
  const { restart } = await request('PUT', 'settings?check=1', { values });
  const question = { title: 'Save and restart?', text: 'This change restarts the gateway, which may interrupt calls.', yes: 'Save and restart' };
  if (restart && !(await ask(question))) return;

  /** @type {Outcome} */
  const outcome = await request('PUT', 'settings', { values });
  for (const control of edited) {
    const { key, kind } = control.field;
    if (kind === 'secret') control.load({ ...saved, secrets: { [key]: values[key] !== null } });
    else control.saved = values[key];
  }
  changed(outcome);
}

/** @param {Failure} failure */
function complain({ message, problems }) {
  const elsewhere = new Set(problems);
  for (const control of controls) {
    const own = problems.filter(({ key }) => key.replace(/(_file|\[\d+\])$/, '') === control.field.key);
    control.complain(own.map(({ text }) => `${control.field.label}: ${text}`).join('\n'));
    for (const problem of own) elsewhere.delete(problem);
  }
  tell(tag('fault', problems.length ? 'Not saved' : message), ...[...elsewhere].map(({ key, text }) => hint(key, text)));
  controls.find(({ problem }) => problem.textContent)?.input.focus();
}

function clearComplaints() {
  tell();
  for (const control of controls) control.complain('');
}

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = 'true';
  clearComplaints();
  try {
    await save();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    complain(error);
  } finally {
    form.ariaBusy = null;
  }
});

byId('discard').addEventListener('click', () => {
  clearComplaints();
  for (const control of controls) control.load(saved);
});
