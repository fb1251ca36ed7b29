"""A plain asyncio relay, the practical limit in Python: `relay.py tcp|udp LISTEN_PORT SERVER_PORT`."""

import asyncio
import socket
import sys

LOOPBACK = "127.0.0.1"


class Half(asyncio.Protocol):
    def __init__(self, peer=None):
        self.peer = peer

    def connection_made(self, transport):
        self.transport = transport
        if self.peer is None:
            transport.pause_reading()
            self.dialling = asyncio.ensure_future(self.dial())
        else:
            self.peer.peer = self

    async def dial(self):
        await asyncio.get_running_loop().create_connection(lambda: Half(self), *SERVER)
        self.transport.resume_reading()

    def data_received(self, data):
        self.peer.transport.write(data)

    def pause_writing(self):
        self.peer.transport.pause_reading()

    def resume_writing(self):
        self.peer.transport.resume_reading()

    def connection_lost(self, error):
        if self.peer is not None:
            self.peer.transport.close()


class Front(asyncio.DatagramProtocol):
    def connection_made(self, transport):
        self.transport, self.upstreams = transport, {}

    def datagram_received(self, data, client):
        if client not in self.upstreams:
            upstream = self.upstreams[client] = socket.socket(type=socket.SOCK_DGRAM)
            upstream.connect(SERVER)
            asyncio.get_running_loop().add_reader(
                upstream, lambda: self.transport.sendto(upstream.recv(4096), client)
            )
        self.upstreams[client].send(data)


async def serve(transport, port):
    loop = asyncio.get_running_loop()
    if transport == "udp":
        await loop.create_datagram_endpoint(Front, (LOOPBACK, port))
    else:
        await loop.create_server(Half, LOOPBACK, port)
    print("The relay is listening at", port, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    # Freeing a large block makes glibc keep asyncio's read buffers on the heap, as it does in mitmproxy.
    bytearray(2**23)
    SERVER = (LOOPBACK, int(sys.argv[3]))
    asyncio.run(serve(sys.argv[1], int(sys.argv[2])))
