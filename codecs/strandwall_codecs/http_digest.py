"""HTTP Digest authentication (RFC 7616)."""

from __future__ import annotations

from collections.abc import Sequence

from strandwall.codec import HttpCodec, Message
from strandwall_codecs import digest


class HttpDigest(HttpCodec):
    """Credentials with a count are the message `Count, response`. Those with none are no step."""

    headers = (b"authorization", b"proxy-authorization")

    @classmethod
    def decode(cls, method: bytes, target: bytes, values: Sequence[bytes]) -> Sequence[Message]:
        # Apache joins repeated headers, so one credential can be spread over several.
        credentials = digest.read(b", ".join(values))
        if credentials.count is None:
            return ()
        return [Message(1, (credentials.count, response), run=response) for response in credentials.responses]
