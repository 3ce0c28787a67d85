// Packs a key and its certificates as PKCS #12 (RFC 7292), with AES-256 and SHA-256. The key never leaves the browser.

import { NULL, element, fromPem, integer, octets, oid, sequence, set, utf8 } from "./der.js";

const ITERATIONS = 100_000;
const DATA = oid("2a864886f70d010701");
const SHROUDED_KEY_BAG = oid("2a864886f70d010c0a0102");
const CERTIFICATE_BAG = oid("2a864886f70d010c0a0103");
const X509_CERTIFICATE = oid("2a864886f70d01091601");
const FRIENDLY_NAME = oid("2a864886f70d010914");
const LOCAL_KEY_ID = oid("2a864886f70d010915");
const PBES2 = oid("2a864886f70d01050d");
const PBKDF2 = oid("2a864886f70d01050c");
const HMAC_SHA256 = oid("2a864886f70d0209");
const AES_256_CBC = oid("60864801650304012a");
const SHA256 = oid("608648016503040201");
const SHA256_BLOCK = 64;

const random = (length) => crypto.getRandomValues(new Uint8Array(length));
const count = (number) => integer([24, 16, 8, 0].map((shift) => (number >> shift) & 255));
const explicit = (value) => element(0xa0, value);
const data = (bytes) => sequence(DATA, explicit(octets(bytes)));
const utf16 = (text) => text.split("").flatMap((unit) => [unit.charCodeAt(0) >> 8, unit.charCodeAt(0) & 255]);

async function encrypted(key, password) {
  const salt = random(16);
  const iv = random(16);
  const secret = await crypto.subtle.importKey("raw", utf8(password), "PBKDF2", false, ["deriveKey"]);
  const derivation = { name: "PBKDF2", hash: "SHA-256", salt, iterations: ITERATIONS };
  const aes = await crypto.subtle.deriveKey(derivation, secret, { name: "AES-CBC", length: 256 }, false, ["encrypt"]);
  const ciphertext = new Uint8Array(await crypto.subtle.encrypt({ name: "AES-CBC", iv }, aes, key));

  const pbkdf2 = sequence(PBKDF2, sequence(octets(salt), count(ITERATIONS), sequence(HMAC_SHA256, NULL)));
  return sequence(sequence(PBES2, sequence(pbkdf2, sequence(AES_256_CBC, octets(iv)))), octets(ciphertext));
}

/** Appendix B of the RFC, for a key that is as long as one hash. */
async function macKey(password, salt) {
  const inWholeBlocks = (bytes) =>
    Array.from({ length: Math.ceil(bytes.length / SHA256_BLOCK) * SHA256_BLOCK }, (_, at) => bytes[at % bytes.length]);
  const forIntegrity = [3];
  let key = new Uint8Array([forIntegrity, salt, utf16(`${password}\0`)].flatMap(inWholeBlocks));
  for (let round = 0; round < ITERATIONS; round++) key = await crypto.subtle.digest("SHA-256", key);
  return crypto.subtle.importKey("raw", key, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
}

async function mac(content, password) {
  const salt = random(16);
  const tag = await crypto.subtle.sign("HMAC", await macKey(password, salt), new Uint8Array(content));
  return sequence(sequence(sequence(SHA256, NULL), octets(new Uint8Array(tag))), octets(salt), count(ITERATIONS));
}

/** The key, the certificate and the chain are in PEM. `name` is what a program lists it under. */
export async function pkcs12({ key, certificate, chain, name }, password) {
  // DER sorts the members of a set, and these differ first in their lengths.
  const attributes = [sequence(LOCAL_KEY_ID, set(octets(random(20)))), sequence(FRIENDLY_NAME, set(element(0x1e, utf16(name))))];
  const pairing = set(...attributes.sort((first, second) => first.length - second.length));
  const certificateBag = (der, index) =>
    sequence(CERTIFICATE_BAG, explicit(sequence(X509_CERTIFICATE, explicit(octets(der)))), index === 0 ? pairing : []);
  const keyBag = sequence(SHROUDED_KEY_BAG, explicit(await encrypted(fromPem(key)[0], password)), pairing);

  const content = sequence(data(sequence(...fromPem(certificate + chain).map(certificateBag))), data(sequence(keyBag)));
  return new Uint8Array(sequence(count(3), data(content), await mac(content, password)));
}
