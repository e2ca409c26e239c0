// The gateway's sign-in at the identity server. The browser goes there, and comes back to this page.

/** @import {Report} from './types.js' */
import { request } from './api.js';
import { byId, html, show } from './dom.js';
import { ask, attempt } from './feedback.js';
import { hint, tag } from './parts.js';

// The answer is used once, and kept out of the address bar and the history.
let answer = new URLSearchParams(location.search).has('state') ? location.search.slice(1) : '';
if (answer) history.replaceState(null, '', `${location.pathname}#settings`);

async function signIn() {
  /** @type {{url: string}} */
  const { url } = await request('POST', 'signin');
  location.assign(url);
}

async function signOut() {
  const text = 'Unless it has a fixed access token, the gateway goes out of service until somebody signs it in again.';
  if (await ask({ title: 'Sign the gateway out?', text, yes: 'Sign out' })) await attempt(request('DELETE', 'signin'), 'The gateway is signed out.');
}

/** A report shows that the login is in force, which the answer needs. @param {Report} report */
export function showSignIn({ signin, health }) {
  if (answer) attempt(request('POST', 'signin/finish', { query: answer }), 'The gateway is signed in.');
  answer = '';
  byId('signin').hidden = !signin;
  if (!signin) return;
  const state = health.find(({ part }) => part === 'signin');
  show(byId('signin-state'),
    html('p', {}, tag(state?.level ?? 'waiting', signin.signed_in ? 'Signed in' : 'Not signed in')),
    state && state.level !== 'ok' && html('p', {}, state.text),
    hint(`This browser must be able to reach ${signin.issuer}, which must allow the redirect URI ${location.origin}/`),
    html('p', { class: 'actions' },
      html('button', { id: 'sign-in', class: !signin.signed_in && 'primary', click: () => attempt(signIn()) }, signin.signed_in ? 'Sign in again' : 'Sign in'),
      signin.signed_in && html('button', { id: 'sign-out', class: 'danger', click: signOut }, 'Sign out…')));
}
