// The form control of one setting.

/** @import {Field} from './fields.js' */
/** @import {Settings, Value} from './types.js' */
import { html } from './dom.js';

/** @param {Field} field */
function inputFor({ key, kind, choices }) {
  const common = { id: key, 'aria-describedby': `${key}-problem ${key}-help` };
  const typed = { ...common, autocapitalize: 'off', autocomplete: 'off', spellcheck: 'false' };
  if (choices) return html('select', common, ...Object.entries(choices).map(([value, label]) => html('option', { value }, label)));
  if (kind === 'flag') return html('input', { ...common, type: 'checkbox' });
  if (kind === 'list') return html('textarea', { ...typed, rows: 2 });
  // "new-password" keeps a browser from filling in the page's own.
  return html('input', kind === 'secret' ? { ...typed, type: 'password', autocomplete: 'new-password' } : typed);
}

export class Control {
  /** @param {Field} field */
  constructor(field) {
    const { key, label, kind, help } = field;
    this.field = field;
    this.input = inputFor(field);
    this.problem = html('p', { class: 'problem', id: `${key}-problem` });
    this.erase = html('input', { type: 'checkbox', 'aria-label': `Erase the ${label}` });
    this.eraser = html('label', { class: 'check', hidden: true }, this.erase, 'Erase');
    this.element = html('div', { class: 'field' },
      html('label', { class: kind === 'flag' && 'check' }, ...(kind === 'flag' ? [this.input, label] : [label, this.input])),
      this.eraser, this.problem, html('p', { class: 'hint', id: `${key}-help` }, help));
    this.saved = this.value();
  }

  /** Returns null to remove the key. A secret that is left alone gives "". @returns {Value} */
  value() {
    const text = this.input.value;
    switch (this.field.kind) {
      case 'flag':
        return this.input.matches(':checked');
      case 'secret':
        return text || (this.erase.checked ? null : '');
      case 'list':
        return text.trim() ? text.trim().split(/\s+/) : null;
      default:
        return text.trim() || null;
    }
  }

  edited() {
    return JSON.stringify(this.value()) !== JSON.stringify(this.saved);
  }

  /** @param {Settings} settings */
  load({ values, secrets }) {
    const { key, kind, choices, on } = this.field;
    const { input } = this;
    if (input instanceof HTMLInputElement && kind === 'flag') {
      input.checked = Boolean(values[key] ?? on);
    } else if (input instanceof HTMLInputElement && kind === 'secret') {
      input.value = '';
      input.placeholder = secrets[key] ? 'Set; type to replace it' : 'Not set';
      this.eraser.hidden = !secrets[key];
      this.erase.checked = false;
    } else {
      input.value = choices ? String(values[key] ?? Object.keys(choices)[0]).toLowerCase() : [values[key] ?? ''].flat().join('\n');
    }
    this.saved = this.value();
  }

  /** @param {string} text "" for none */
  complain(text) {
    this.problem.textContent = text;
    this.input.setAttribute('aria-invalid', String(text !== ''));
  }
}
