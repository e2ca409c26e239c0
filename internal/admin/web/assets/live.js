// Keeps in touch with the gateway: by its stream of reports after login, and by asking before.

/** @import {Report, Session} from './types.js' */
import { poll, useToken } from './api.js';

const retryTime = 1000; // ms
const askTime = 3000;
const silenceLimit = 12_000; // the gateway reports at least every 5 s, and a dead link gives no error

/**
 * @param {{session: (session: Session) => void, report: (report: Report) => void, lost: () => void}} on
 * @returns {() => Promise<void>} starts, and starts afresh when the login has changed
 */
export function follow(on) {
  /** @type {EventSource | undefined} */
  let stream;
  let timer = 0;
  let round = 0;

  function stop() {
    round++;
    stream?.close();
    clearTimeout(timer);
  }

  /** @type {(next: () => void, delay: number) => void} */
  function after(next, delay) {
    clearTimeout(timer);
    timer = setTimeout(next, delay);
  }

  function lose() {
    stop();
    on.lost();
    after(connect, retryTime);
  }

  async function connect() {
    stop();
    const mine = round;
    /** @type {Session | null} */
    const session = await poll('session');
    if (mine !== round) return;
    if (!session) return lose();
    useToken(session.csrf);
    on.session(session);
    if (!session.logged_in) return after(connect, askTime);

    stream = new EventSource('api/v1/live');
    stream.onerror = lose;
    stream.onmessage = ({ data }) => {
      after(lose, silenceLimit);
      on.report(JSON.parse(data));
    };
    after(lose, silenceLimit);
  }

  // A browser allows six connections to a host, which forgotten tabs would use up.
  document.addEventListener('visibilitychange', () => (document.hidden ? stop() : connect()));
  return connect;
}
