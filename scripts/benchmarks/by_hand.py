"""The addon that one would write by hand: a set of seen values. It forgets on restart, and never expires."""

import re

RESPONSE = re.compile(r'response="([^"]*)"')
seen = set()


def is_new(value):
    size = len(seen)
    seen.add(value)
    return len(seen) > size


def tcp_message(flow):
    message = flow.messages[-1]
    if message.content[4:15] == b"#CHALLENGE#" and not is_new(message.content):
        message.content = b""


def udp_message(flow):
    message = flow.messages[-1]
    if message.from_client and not is_new(message.content[4:20]):
        message.content = b""


def requestheaders(flow):
    found = RESPONSE.search(flow.request.headers.get("authorization", ""))
    if found and not is_new(found[1]):
        del flow.request.headers["authorization"]
