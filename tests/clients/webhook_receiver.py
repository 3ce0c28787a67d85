"""Verifies webhooks with the Standard Webhooks library, and prints each as a line of JSON.

The argument is a port. It answers 503 while the file `down` exists.
"""

import json
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        message = Webhook(open("ca/keys/hook.secret").read().strip()).verify(body, dict(self.headers))
        is_down = os.path.exists("down")
        if not is_down:
            with open("received", "a") as received:
                print(json.dumps({"id": self.headers["webhook-id"], "path": self.path, **message}), file=received)
        self.send_response(503 if is_down else 204)
        self.send_header("content-length", "0")
        self.end_headers()


HTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
