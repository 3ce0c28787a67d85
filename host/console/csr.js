// Makes a key and a PKCS #10 request in the browser. The key never leaves it.

import { NULL, element, integer, octets, oid, pem, sequence, set, utf8 } from "./der.js";

const rsa = (modulusLength) => ({
  label: `RSA ${modulusLength}`,
  parameters: { name: "RSASSA-PKCS1-v1_5", modulusLength, publicExponent: new Uint8Array([1, 0, 1]), hash: "SHA-256" },
  identifier: sequence(oid("2a864886f70d01010b"), NULL),
});
const ecdsa = (bits, algorithm, hashBits = bits) => ({
  label: `P-${bits}`,
  parameters: { name: "ECDSA", namedCurve: `P-${bits}`, hash: `SHA-${hashBits}` },
  identifier: sequence(oid(algorithm)),
});

export const KEY_TYPES = {
  p256: ecdsa(256, "2a8648ce3d040302"),
  p384: ecdsa(384, "2a8648ce3d040303"),
  p521: ecdsa(521, "2a8648ce3d040304", 512),
  rsa2048: rsa(2048),
  rsa3072: rsa(3072),
  rsa4096: rsa(4096),
  ed25519: { label: "Ed25519", parameters: { name: "Ed25519" }, identifier: sequence(oid("2b6570")) },
};

/** Resolves to `{key, csr}`, both in PEM. */
export async function makeRequest(type, hosts) {
  const { parameters, identifier } = KEY_TYPES[type];
  const { publicKey, privateKey } = await crypto.subtle.generateKey(parameters, true, ["sign"]);
  const exported = async (format, key) => new Uint8Array(await crypto.subtle.exportKey(format, key));
  const subject = hosts[0]?.length <= 64 ? set(sequence(oid("550403"), element(0x0c, utf8(hosts[0])))) : [];
  const altNames = sequence(oid("551d11"), octets(sequence(...hosts.map((host) => element(0x82, utf8(host))))));
  const attributes = hosts.length ? sequence(oid("2a864886f70d01090e"), set(sequence(altNames))) : [];
  const body = sequence([2, 1, 0], sequence(subject), await exported("spki", publicKey), element(0xa0, attributes));
  const raw = new Uint8Array(await crypto.subtle.sign(parameters, privateKey, new Uint8Array(body)));
  const signature =
    parameters.name === "ECDSA"
      ? sequence(integer(raw.slice(0, raw.length / 2)), integer(raw.slice(raw.length / 2)))
      : raw;
  return {
    key: pem("PRIVATE KEY", await exported("pkcs8", privateKey)),
    csr: pem("CERTIFICATE REQUEST", sequence(body, identifier, element(3, [0], signature))),
  };
}
