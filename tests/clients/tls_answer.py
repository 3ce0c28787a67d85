"""Serves TLS on loopback. The arguments are a port, a file with a certificate and key, an ALPN protocol and a body."""

import socket
import ssl
import sys

port, identity, protocol, body = sys.argv[1:]
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain(identity)
context.set_alpn_protocols([protocol])
context.sni_callback = lambda _socket, name, _context: print("SNI", name, flush=True)

with socket.create_server(("127.0.0.1", int(port))) as listener:
    while True:
        try:
            with context.wrap_socket(listener.accept()[0], server_side=True) as connection:
                connection.recv(4096)
                connection.sendall(f"HTTP/1.1 200 OK\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        except OSError:
            pass
