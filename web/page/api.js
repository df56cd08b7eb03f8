// Requests to the server. Paths are relative, so that the page also works under a proxy's prefix.

import { toast } from "./dom.js";

const TOKEN_KEY = "gridloop-token";

export class Refusal extends Error {
  /** @param {number} status @param {string} reason */
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

/** It is kept for this tab only. @param {string} token */
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;

/** @param {string} method @param {string} path @param {object} [body] @returns {Promise<any>} */
export async function request(method, path, body) {
  /** @type {RequestInit} */
  const options = { method };
  if (hasToken()) options.headers = { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` };
  if (body) options.body = JSON.stringify(body);
  const response = await fetch(path, options);
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

/** Gives an order, and tells the operator if it was not carried out. @param {string} method @param {string} path @param {object} [body] */
export async function order(method, path, body) {
  try {
    await request(method, `api/${path}`, body);
    return true;
  } catch (error) {
    toast(error instanceof Refusal ? `Refused: ${error.message}` : "gridloop does not answer, so this may not have been done.");
    return false;
  }
}

/** @param {string} name */
export const devicePath = (name) => `devices/${encodeURIComponent(name)}`;

/** @param {string} query */
export function openSocket(query) {
  const url = new URL(`ws?${query}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return new WebSocket(url, hasToken() ? ["gridloop", `token.${sessionStorage.getItem(TOKEN_KEY)}`] : []);
}
