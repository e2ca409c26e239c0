// Restore and factory reset. The backup and the support bundle are plain links.

import { postPassword, request } from './api.js';
import { byId, find } from './dom.js';
import { ask, attempt } from './feedback.js';
import { changed } from './settings.js';

const picker = find('#restore-file', HTMLInputElement);

byId('restore').addEventListener('click', () => picker.click());

picker.addEventListener('change', async () => {
  const file = picker.files?.[0];
  const text = 'It replaces every setting and client, and may interrupt calls.';
  if (file && (await ask({ title: `Restore ${file.name}?`, text, yes: 'Restore' }))) {
    await attempt(request('POST', 'restore', file).then(changed), 'The backup is restored.');
  }
  picker.value = ''; // so that the same file can be chosen again
});

byId('reset').addEventListener('click', async () => {
  const answer = await ask({
    title: 'Erase everything?',
    text: 'The gateway goes out of service until it is set up again. For that you need its new set-up code, from its command line.',
    yes: 'Erase',
    withPassword: true,
  });
  if (answer) attempt(postPassword('factory-reset', answer), 'The gateway is reset.');
});
