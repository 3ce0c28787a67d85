#!/usr/bin/env python3
"""Prints a CSR with a subject that OpenSSL would not write: raw_csr.py P256_KEY_FILE SUBJECT_DER_IN_HEX."""

import base64
import subprocess
import sys

ECDSA_WITH_SHA256 = bytes.fromhex("300a06082a8648ce3d040302")


def element(tag: int, content: bytes) -> bytes:
    length = len(content).to_bytes(2, "big").lstrip(b"\0") or b"\0"
    prefix = bytes([0x80 | len(length)]) if len(content) >= 0x80 else b""
    return bytes([tag]) + prefix + length + content


key, subject = sys.argv[1], bytes.fromhex(sys.argv[2])
public_key = subprocess.check_output(["openssl", "pkey", "-in", key, "-pubout", "-outform", "DER"])
body = element(0x30, element(0x02, b"\0") + subject + public_key + element(0xA0, b""))
signature = subprocess.check_output(["openssl", "dgst", "-sha256", "-sign", key], input=body)
request = element(0x30, body + ECDSA_WITH_SHA256 + element(0x03, b"\0" + signature))
print(base64.b64encode(request).decode())
