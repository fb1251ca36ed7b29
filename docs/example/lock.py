"""The program to protect. `lock.py PORT` is the lock, and `lock.py` prints a fob's command."""

import hmac
import os
import socketserver
import sys

KEY = b"an example key"


class Lock(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            _, nonce, tag = line.decode("ascii").split()
            good = hmac.compare_digest(bytes.fromhex(tag), hmac.digest(KEY, bytes.fromhex(nonce), "sha256"))
            self.wfile.write(b"OPENED\n" if good else b"DENIED\n")


if sys.argv[1:]:
    socketserver.ThreadingTCPServer(("127.0.0.1", int(sys.argv[1])), Lock).serve_forever()
nonce = os.urandom(16)
print("OPEN", nonce.hex(), hmac.digest(KEY, nonce, "sha256").hex())
