// The functional aliases of the gateway's own client.

/** @import {PTT} from './types.js' */
import { card, commandButton, field, fieldButton, sendCommand } from './commands.js';
import { html, show } from './dom.js';
import { row, shortName, tag, tags, words } from './parts.js';

const list = html('ul', { id: 'aliases', class: 'rows' });
const name = field('alias', 'Functional alias');

export const aliasCard = card('Functional aliases', list, name.element, html('p', { id: 'alias-orders', class: 'actions' },
  fieldButton('Activate', 'call activate', name, (names) => sendCommand('call activate', ...names)),
  fieldButton('Take over', 'call take-over', name, (names) => sendCommand('call take-over', ...names))));

/** @param {PTT} ptt */
export function showAliases({ aliases, calling_as: used }) {
  show(list, ...(aliases ?? []).map(({ id, state }) => {
    const active = state === 'activated';
    const shape = active ? 'ok' : state.endsWith('ing') ? 'waiting' : 'warning';
    return row(id,
      [html('strong', { title: id }, shortName(id)), tags(tag(shape, words(state.replaceAll('-', ' '))), id === used && tag('voice', 'Calls carry it'))],
      html('p', { class: 'actions' },
        active && (id === used ? commandButton('Call as none', 'call as') : commandButton('Call as this', 'call as', id)),
        commandButton('Deactivate', 'call deactivate', id)));
  }));
}
