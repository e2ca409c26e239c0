// Requests to the gateway.

/** @import {Problem} from './types.js' */

const patience = 15_000; // ms
const hashPatience = 60_000; // as long as the gateway goes on trying to answer
const anonymous = 'none'; // before login, any token will do

let token = anonymous;

/** @param {string} csrf */
export function useToken(csrf) {
  token = csrf || anonymous;
}

/** A Failure is a request that was refused, or with status 0, not answered. */
export class Failure extends Error {
  /**
   * @param {string} message
   * @param {number} status
   * @param {Problem[]} problems
   */
  constructor(message, status, problems = []) {
    super(message);
    this.status = status;
    this.problems = problems;
  }
}

/**
 * @template T
 * @param {'GET' | 'POST' | 'PUT' | 'DELETE'} method
 * @param {string} route under /api/v1/
 * @param {object} [body] sent as JSON, unless it is a file
 * @param {{keepalive?: boolean, signal?: AbortSignal | null}} [options] with keepalive, the request outlives the page; with a null signal, it may take any time
 * @returns {Promise<T>}
 */
export async function request(method, route, body, options) {
  const isFile = body instanceof Blob;
  const response = await fetch(`api/v1/${route}`, {
    method,
    headers: { 'X-CSRF-Token': token, 'Content-Type': isFile ? 'application/octet-stream' : 'application/json' },
    body: isFile ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(patience),
    ...options,
  }).catch(() => {
    throw new Failure('The gateway does not answer.', 0);
  });
  const answer = await response.json().catch(() => null); // some have no body
  if (!response.ok) throw new Failure(answer?.error ?? `The gateway answers ${response.status}.`, response.status, answer?.problems ?? []);
  return answer;
}

/**
 * Posts what holds a password. Its hash is slow by design, and on a busy board waits behind others.
 * @type {(route: string, body: object) => Promise<unknown>}
 */
export const postPassword = (route, body) => request('POST', route, body, { signal: AbortSignal.timeout(hashPatience) });

/**
 * Gets what is asked for again and again. It gives null on a failure, since the live stream tells
 * the user of a lost gateway or login.
 * @type {<T>(route: string) => Promise<T | null>}
 */
export const poll = (route) => request('GET', route).catch(() => null);

/** Returns the sentences that tell the user of an error. @param {unknown} error */
export function explain(error) {
  if (!(error instanceof Failure)) throw error;
  return [error.message, ...error.problems.map(({ key, text }) => (key ? `${key}: ${text}` : text))].join('\n');
}
