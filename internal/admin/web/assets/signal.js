// The radio signal now, and over the last hour.

/** @import {Modem, Report, Sample, Signal} from './types.js' */
import { poll } from './api.js';
import { byId, html, show, svg } from './dom.js';
import { hint } from './parts.js';

/**
 * A measure's marks are the least values that count as fair, good and excellent: rules of thumb for LTE.
 * @typedef {{key: keyof Signal, name: string, term: string, unit: string, low: number, high: number, marks: number[]}} Measure
 * @type {Measure[]}
 */
const measures = [
  { key: 'rsrp_dbm', name: 'Strength', term: 'RSRP', unit: 'dBm', low: -130, high: -60, marks: [-110, -95, -80] },
  { key: 'rsrq_db', name: 'Quality', term: 'RSRQ', unit: 'dB', low: -24, high: -3, marks: [-18, -14, -10] },
  { key: 'sinr_db', name: 'Clarity', term: 'SINR', unit: 'dB', low: -10, high: 30, marks: [0, 10, 20] },
];
const grades = ['Poor', 'Fair', 'Good', 'Excellent'];
const hour = 3600; // s

let plotted = measures[0];
/** @type {Sample[]} */
let samples = [];
/** @type {Report | undefined} */
let latest;

/** @param {number} value */
const figure = (value) => String(Math.round(value)).replace('-', '−');

export async function refreshSignal() {
  if (!latest?.modem) return;
  samples = (await poll('signal')) ?? samples;
  showSignal(latest);
}

/** @param {Report} report */
export function showSignal(report) {
  latest = report;
  const { modem, uplink } = report;
  if (!modem) {
    const why = uplink.driver === 'interface' ? 'The gateway does not run the modem of this uplink' : 'No modem answers';
    return show(byId('signal'), hint(`${why}, so there is no signal to show.`));
  }
  show(byId('signal'), html('div', { class: 'gauges' }, ...measures.map((m) => gauge(m, modem))), plot(plotted));
}

/** @type {(measure: Measure, modem: Modem) => HTMLElement} */
function gauge(measure, modem) {
  const value = modem[measure.key] ?? null;
  const bars = value === null ? 0 : 1 + measure.marks.filter((mark) => value >= mark).length;
  const choose = () => {
    plotted = measure;
    if (latest) showSignal(latest);
  };
  return html('button', { 'aria-pressed': String(measure === plotted), click: choose },
    html('small', {}, measure.name),
    html('span', {}, html('b', {}, value === null ? '–' : figure(value)), value !== null && ` ${measure.unit}`),
    html('small', { class: 'grade' },
      svg('svg', { viewBox: '0 0 15 12', 'aria-hidden': 'true' },
        ...grades.map((_, i) => svg('rect', { x: 4 * i, y: 9 - 3 * i, width: 3, height: 3 + 3 * i, class: i < bars && 'lit' }))),
      grades[bars - 1] ?? 'None'));
}

/** @param {Measure} measure */
function plot({ key, name, term, unit, low, high, marks }) {
  const values = samples.flatMap((sample) => sample[key] ?? []);
  if (!values.length) return hint(`No ${name.toLowerCase()} (${term}) has been measured in the last hour.`);

  /** @param {number} value */
  const y = (value) => (100 * (high - Math.min(high, Math.max(low, value)))) / (high - low);
  let line = '';
  let drawing = false;
  for (const { age_s: age, [key]: value = null } of samples) {
    // The line breaks where there was no signal, and h0 makes a dot of a lone sample.
    if (value !== null) line += `${drawing ? 'L' : 'M'}${hour - Math.min(age, hour)} ${y(value).toFixed(1)}h0`;
    drawing = value !== null;
  }
  const range = [figure(Math.min(...values)), 'to', figure(Math.max(...values)), unit].join('\u00a0');
  const caption = `${name} (${term}) in the last hour: ${range}`;
  return html('figure', { class: 'plot' },
    svg('svg', { 'aria-hidden': 'true' },
      ...marks.flatMap((mark) => [
        svg('line', { x2: '100%', y1: `${y(mark)}%`, y2: `${y(mark)}%` }),
        svg('text', { x: -6, y: `${y(mark)}%`, dy: 4, 'text-anchor': 'end' }, figure(mark)),
      ]),
      svg('line', { class: 'axis', x2: '100%', y1: '100%', y2: '100%' }),
      svg('text', { y: '100%', dy: 16 }, '60 min ago'),
      svg('text', { x: '50%', y: '100%', dy: 16, 'text-anchor': 'middle' }, '30'),
      svg('text', { x: '100%', y: '100%', dy: 16, 'text-anchor': 'end' }, 'now'),
      svg('svg', { viewBox: `0 0 ${hour} 100`, preserveAspectRatio: 'none' }, svg('path', { d: line }))),
    html('figcaption', { class: 'hint' }, caption));
}
