// The small pieces that the views share.

/** @import {Child} from './dom.js' */
import { html, svg } from './dom.js';

// Each level has a shape of its own, so that none is told by colour alone.
const shapes = {
  ok: 'M5 12.5l4.5 4.5L19 7.5',
  fault: 'M6.5 6.5l11 11M17.5 6.5l-11 11',
  warning: 'M12 3L1.5 21h21zM12 10.5v2.5M12 17v.1',
  waiting: 'M5 12h.5M11.75 12h.5M18.5 12h.5',
  off: 'M7 12h10',
  voice: 'M9 6a3 3 0 0 1 6 0v5a3 3 0 0 1-6 0zM5.5 11a6.5 6.5 0 0 0 13 0M12 18v3',
  status: 'M5 19v-3M9.7 19v-6M14.3 19V9M19 19V5',
  activity: 'M3 12h4l3-7 4 14 3-7h4',
  settings: 'M4 7h16M4 17h16M9 4v6M15 14v6',
};

/** @typedef {keyof typeof shapes} Shape */

/** @param {Shape} shape */
export const icon = (shape) => svg('svg', { class: 'icon', viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: shapes[shape] }));

/** @type {(shape: Shape, text: Child) => HTMLElement} */
export const tag = (shape, text) => html('span', { class: `tag ${shape}` }, icon(shape), html('span', {}, text));

/** @param {Child[]} children */
export const tags = (...children) => html('p', { class: 'tags' }, ...children);

/** @param {(string | false | undefined)[]} pieces */
export const joined = (...pieces) => pieces.filter(Boolean).join(' · ');

/** @param {(string | false | undefined)[]} pieces */
export const hint = (...pieces) => html('p', { class: 'hint' }, joined(...pieces));

/** @type {(key: string, content: Child[], button?: Child) => HTMLElement} */
export const row = (key, content, button) => html('li', { 'data-key': key }, html('div', {}, ...content), button);

/** @type {(rows: HTMLElement[], text: string) => HTMLElement[]} */
export const orElse = (rows, text) => (rows.length ? rows : [row('', [hint(text)])]);

/** @param {string} time */
export const clock = (time) => html('time', { datetime: time }, new Date(time).toLocaleTimeString([], { hourCycle: 'h23' }));

/** Returns "fire" for sip:fire@mcx.example.org. @param {string} uri */
export const shortName = (uri) => /^sips?:([^@]+)@/i.exec(uri)?.[1] ?? uri;

/** Returns "Imminent peril" for imminent_peril. @param {string} code */
export const words = (code) => code.charAt(0).toUpperCase() + code.slice(1).replaceAll('_', ' ');
