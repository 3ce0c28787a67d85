// Just enough DER to write a certificate request and a PKCS #12 file. Each value is an array of bytes.

import { base64 } from "./api.js";

function lengthOf(count) {
  if (count < 128) return [count];
  const digits = [];
  for (let rest = count; rest > 0; rest >>= 8) digits.unshift(rest & 255);
  return [0x80 | digits.length, ...digits];
}

export function element(tag, ...parts) {
  const content = parts.flatMap((part) => [...part]);
  return [tag, ...lengthOf(content.length)].concat(content);
}

export const NULL = [5, 0];
export const sequence = (...parts) => element(0x30, ...parts);
export const set = (...parts) => element(0x31, ...parts);
export const octets = (bytes) => element(4, bytes);
export const utf8 = (text) => new TextEncoder().encode(text);

/** `hex` is the encoded content. */
export const oid = (hex) =>
  element(
    6,
    hex.match(/../g).map((pair) => parseInt(pair, 16)),
  );

/** `digits` are those of a positive number, in base 256. */
export function integer(digits) {
  const start = digits.findIndex((digit) => digit > 0);
  return element(2, digits[start] > 127 ? [0] : [], digits.slice(start));
}

export const pem = (label, bytes) =>
  `-----BEGIN ${label}-----\n${base64(bytes).replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;

/** The content of each block. */
export function fromPem(text) {
  const blocks = [...text.matchAll(/-----BEGIN [^-]+-----([^-]+)/g)];
  return blocks.map(([, body]) => Uint8Array.from(atob(body), (character) => character.charCodeAt(0)));
}
