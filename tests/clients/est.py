"""Enrols by EST with a CSR that is tied to its TLS connection, and prints the reply's status and body.

Usage: est.py URL CA_FILE MODE. The modes are `tls-unique`, `resumed`, `tls-exporter`, and `relayed`, which takes the
value from another connection.
"""

import base64
import os
import re
import socket
import ssl
import subprocess
import sys
import urllib.parse

url, ca_file, mode = urllib.parse.urlparse(sys.argv[1]), sys.argv[2], sys.argv[3]


def request(binding):
    with open("bound.cnf", "w") as config:
        config.write("[req]\nprompt = no\ndistinguished_name = dn\nattributes = more\n[dn]\nCN = x\n")
        config.write(f"[more]\nchallengePassword = {base64.b64encode(binding).decode()}\n")
    csr = subprocess.check_output("openssl req -new -key any.key -config bound.cnf -outform DER | base64", shell=True)
    login = base64.b64encode(f"joesmith:{os.environ['KENNEL_PASSWORD']}".encode()).decode()
    head = f"POST {url.path} HTTP/1.1\r\nHost: {url.netloc}\r\nAuthorization: Basic {login}\r\nConnection: close\r\n"
    return f"{head}Content-Length: {len(csr)}\r\n\r\n".encode() + csr


def by_tls_12():
    context = ssl.create_default_context(cafile=ca_file)
    context.maximum_version = ssl.TLSVersion.TLSv1_2

    def connect(session=None):
        plain = socket.create_connection((url.hostname, url.port))
        return context.wrap_socket(plain, server_hostname=url.hostname, session=session)

    first = connect()
    used = first if mode == "tls-unique" else connect(first.session if mode == "resumed" else None)
    assert used.session_reused == (mode == "resumed")
    used.sendall(request((first if mode == "relayed" else used).get_channel_binding("tls-unique")))
    return used.makefile("rb").read()


def by_tls_13():
    """Python cannot export keying material, so OpenSSL's client makes the connection."""
    options = f"-tls1_3 -ign_eof -CAfile {ca_file} -keymatexport EXPORTER-Channel-Binding -keymatexportlen 32"
    command = ["stdbuf", "-oL", "openssl", "s_client", "-connect", url.netloc, *options.split()]
    client = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    exported = next(line for line in client.stdout if b"Keying material: " in line).split()[-1]
    client.stdin.write(request(bytes.fromhex(exported.decode())))
    client.stdin.close()
    return client.stdout.read()


reply = (by_tls_13() if mode == "tls-exporter" else by_tls_12()).decode(errors="replace")
print(re.search(r"HTTP/1.1 .*", reply, re.S).group())
