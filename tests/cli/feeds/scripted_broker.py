"""A broker that speaks just enough MQTT, by the bytes of the two standards."""

import contextlib
import queue
import socket
import threading

from tests.processes import PATIENCE

CONNECT, PUBACK, SUBSCRIBE = 1, 4, 8


class Peer:
    def __init__(self, connection):
        self._connection, self._file = connection, connection.makefile("rb")
        self._acknowledged = queue.Queue()

    def serve(self, broker):
        with contextlib.suppress(OSError, IndexError), self._connection:
            while True:
                kind, size, shift = self._file.read(1)[0] >> 4, 0, 0
                while (byte := self._file.read(1)[0]) & 128:
                    size, shift = size | (byte & 127) << shift, shift + 7
                body = self._file.read(size | byte << shift)
                if kind == CONNECT and not self._greet(broker, body):
                    return self.close()
                if kind == SUBSCRIBE:
                    broker.subscriptions.append(body)
                    self._send(0x90, body[:2] + self._properties + b"\1")
                if kind == PUBACK:
                    self._acknowledged.put(int.from_bytes(body[:2]))
                if kind == (CONNECT if self._has_session else SUBSCRIBE):
                    broker.peers.put(self)

    def publish(self, packet, value, dup=False):
        head = b"\0\3a/b" + packet.to_bytes(2) + self._properties
        self._send(0x3A if dup else 0x32, head + str(value).encode())

    def acknowledged(self):
        return self._acknowledged.get(timeout=PATIENCE)

    def close(self):
        self._connection.shutdown(socket.SHUT_RDWR)

    def _greet(self, broker, body):
        is_5, self._has_session = body[6] == 5, bool(broker.subscriptions)
        self._properties = b"\0" * is_5
        at = 10 + (1 + body[10]) * is_5
        self.client_id = body[at + 2 : at + 2 + body[at + 1]].decode()
        if is_5 and broker.refuses_5:
            return self._send(0x20, b"\0\1") if broker.refuses_5 == "code" else None
        granted = b"\5\x11" + broker.expiry.to_bytes(4) if broker.expiry else self._properties
        self._send(0x20, bytes([self._has_session, broker.code]) + granted)
        return not broker.code

    def _send(self, kind, body):
        self._connection.sendall(bytes([kind, len(body)]) + body)


class ScriptedBroker:
    def __init__(self, refuses_5=None, code=0, expiry=None):
        self.refuses_5, self.code, self.expiry = refuses_5, code, expiry
        self.peers, self.subscriptions = queue.Queue(), []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}/a/#"
        threading.Thread(target=self._accept, daemon=True).start()

    def next_peer(self):
        """Once it has a subscription."""
        return self.peers.get(timeout=PATIENCE)

    def close(self):
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                peer = Peer(self._server.accept()[0])
                threading.Thread(target=peer.serve, args=[self], daemon=True).start()
