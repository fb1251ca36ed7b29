from strandwall.codec import Codec, Malformed, Message, Refusal, Unit


class Door(Codec):
    def decode(self, data, from_client):
        line, newline, _ = data.partition(b"\n")
        if not newline:
            return None  # Not whole yet.
        if not from_client:
            return Unit(len(line) + 1)  # An answer is no step, so it passes.
        try:
            _, nonce, tag = line.decode("ascii").split()
            term = bytes.fromhex(nonce), bytes.fromhex(tag)
        except ValueError:
            raise Malformed("expected a verb, a nonce and a tag") from None
        return Unit(len(line) + 1, [Message(1, term)])

    def refuse(self, data, from_client, culprits):
        return Refusal(reply=b"DENIED\n")
