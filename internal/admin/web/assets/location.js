// How the gateway's own client reports its location.

/** @import {PTT} from './types.js' */
import { commandButton } from './commands.js';
import { html } from './dom.js';
import { hint, row } from './parts.js';

/** @type {Record<string, string>} */
const sources = {
  gnss: 'Location reports give the GNSS position',
  fixed: 'Location reports give the configured position',
  cell: 'Location reports give only the cell',
  none: 'The location is not known',
  off: 'Location reports are off',
};

/** @param {PTT['location']} reporting */
export const locationRow = ({ source, triggers, reported }) =>
  row('location',
    [html('p', {}, sources[source] ?? source),
      hint(triggers > 0 && `The server's triggers: ${triggers}`, reported && `Last sent at ${new Date(reported).toLocaleTimeString([], { hourCycle: 'h23' })}`)],
    source !== 'off' && commandButton('Report now', 'call report-location'));
