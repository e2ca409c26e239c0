// Wires the page: the login, the choice of view, and what follows each report.

/** @import {Report, Session} from './types.js' */
/** @import {Shape} from './parts.js' */
import { refreshActivity } from './activity.js';
import { postPassword, request } from './api.js';
import { showCalls } from './calls.js';
import { showChain } from './chain.js';
import { showClients } from './clients.js';
import { byId, find, html, show } from './dom.js';
import { showEmergencies } from './emergency.js';
import { attempt, onSubmit } from './feedback.js';
import { countCalls, refreshFirmware } from './firmware.js';
import { showHosted } from './hosted.js';
import { follow } from './live.js';
import './maintenance.js';
import { icon, tag, words } from './parts.js';
import { loadSettings } from './settings.js';
import { refreshSignal, showSignal } from './signal.js';
import { showSignIn } from './signin.js';
import { letGo } from './talk.js';
import { showUplink } from './uplink.js';

/** @type {{name: string, shape: Shape, refresh?: () => void, every?: number}[]} */
const views = [
  { name: 'status', shape: 'status', refresh: refreshSignal, every: 10_000 },
  { name: 'talk', shape: 'voice' },
  { name: 'activity', shape: 'activity', refresh: refreshActivity, every: 2000 },
  { name: 'settings', shape: 'settings', refresh: () => Promise.all([loadSettings(), refreshFirmware()]) },
];

let view = views[0];
let refresher = 0;
let loggedIn = false;
let changingPassword = false;
let live = false;
let emergency = false;

const connect = follow({ session: takeSession, report: takeReport, lost });

/** @param {Session} session */
function takeSession(session) {
  if (changingPassword && !session.logged_in) return; // the new login is on its way
  if (loggedIn && !session.logged_in) return location.reload(); // which leaves nothing of the login in the page
  loggedIn = session.logged_in;
  for (const [id, wanted] of Object.entries({ login: !loggedIn && session.password_set, setup: !loggedIn && !session.password_set })) {
    const appears = wanted && byId(id).hidden;
    byId(id).hidden = !wanted;
    if (appears) find('input', HTMLInputElement, byId(id)).focus();
  }
  if (!loggedIn) showContact(session.in_service ? 'ok' : 'fault');
}

/** @param {Report} report */
function takeReport(report) {
  showContact(report.in_service ? 'ok' : 'fault');
  showChain(report);
  showSignal(report);
  showUplink(report);
  showCalls(report);
  countCalls(report);
  showClients(report);
  showSignIn(report);
  showHosted(report.ptt);
  show(byId('version'), `mcpttgw ${report.version}`);
  emergency = showEmergencies(report);
  showNavigation();
  if (!live) {
    live = true;
    byId('inside').hidden = byId('nav').hidden = false;
    loadSettings(); // a change may be waiting to be confirmed
    keepFresh();
  }
}

function lost() {
  live = false;
  letGo();
  showContact('off');
}

/** @param {'ok' | 'fault' | 'off'} level */
function showContact(level) {
  const text = { ok: 'In service', fault: 'Not in service', off: 'No contact' }[level];
  show(byId('overall'), tag(level, text));
  document.title = `${text} · MCPTT gateway`;
  byId('lost').hidden = level !== 'off';
  document.body.classList.toggle('stale', level === 'off');
}

function showNavigation() {
  const links = views.map(({ name, shape }) =>
    html('a', { href: `#${name}`, 'aria-current': name === view.name && 'page' }, icon(shape), words(name),
      name === 'talk' && emergency && html('span', { class: 'badge', role: 'img', 'aria-label': 'Emergency' }, '!')));
  show(byId('nav'), ...links);
}

function keepFresh() {
  const refresh = () => live && !document.hidden && view.refresh?.();
  clearInterval(refresher);
  if (view.every) refresher = setInterval(refresh, view.every);
  refresh();
}

function route() {
  // A link may carry the password, which is used once and kept out of the address bar.
  const password = new URLSearchParams(location.hash.slice(1)).get('password');
  if (password !== null) {
    history.replaceState(null, '', location.pathname);
    attempt(postPassword('login', { password })).then(connect);
  }
  letGo();
  view = views.find(({ name }) => location.hash === `#${name}`) ?? views[0];
  for (const { name } of views) byId(`view-${name}`).hidden = name !== view.name;
  scrollTo(0, 0);
  showNavigation();
  keepFresh();
  return password !== null;
}

onSubmit('login', (value) => postPassword('login', { password: value('password') }).then(connect));
onSubmit('setup', (value) => postPassword('setup', { code: value('code').trim(), password: value('password') }).then(connect));
onSubmit('password', async (value) => {
  changingPassword = true;
  await postPassword('password', { old: value('old'), new: value('password') }).finally(() => (changingPassword = false));
  attempt(connect(), 'The password is changed.');
});
byId('logout').addEventListener('click', () => attempt(request('POST', 'logout').then(connect)));
addEventListener('hashchange', route);

const loggingIn = route();
if (!loggingIn) connect();
