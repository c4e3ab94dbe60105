"""Cutting a connection, killing the command or writing beside it, each at a chosen moment."""

import contextlib
import os
import re
import socket
import subprocess
import threading

from conftest import COMMAND
from servers import port_of


class Relay:
    """Passes connections on to a local server until a client sends bytes that match `pattern`.

    Then it calls `action` and `cuts` every connection, old or new. With `answer_lost`, the server
    still gets that request. With `once`, only that connection is cut, and later ones work.
    """

    def __init__(self, url, pattern, action=lambda: None, answer_lost=False, cuts=True, once=False):
        self._target, self._pattern, self._action = port_of(url), re.compile(pattern), action
        self._answer_lost, self._sockets, self.fired = answer_lost, [], False
        self._cuts, self._once, self._muted = cuts, once, None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = url.replace(f":{self._target}", f":{self._listener.getsockname()[1]}")
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(("127.0.0.1", self._target))
                self._sockets += [client, server]
                for pump, ends in ((self._up, (client, server)), (self._down, (server, client))):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    def _up(self, client, server):
        with contextlib.suppress(OSError):
            while data := client.recv(1 << 16):
                if self._pattern.search(data) and not self.fired:
                    if self._cuts:
                        return self._fire(client, server, data)
                    self._action()
                server.sendall(data)
            server.shutdown(socket.SHUT_WR)
        return None

    def _fire(self, client, server, data):
        self.fired, self._muted = True, client
        if self._answer_lost:
            server.sendall(data)
            client.settimeout(0.5)  # for the rest of the request, and for the server to act on it
            with contextlib.suppress(OSError):
                while data := client.recv(1 << 16):
                    server.sendall(data)
        self._action()
        if self._once:
            client.shutdown(socket.SHUT_RDWR)
        else:
            self.close()

    def _down(self, server, client):
        with contextlib.suppress(OSError):
            while data := server.recv(1 << 16):
                if not (client is self._muted if self._once else self.fired):
                    client.sendall(data)
            client.shutdown(socket.SHUT_WR)

    def close(self):
        for one in (self._listener, *self._sockets):
            with contextlib.suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()


def killed_at(url, pattern, arguments):
    """Run the command through a relay, and kill it just after it has sent such a request.

    `arguments` makes the command's arguments from the relay's URL.
    """
    with contextlib.closing(Relay(url, pattern, lambda: process.kill(), answer_lost=True)) as relay:
        environment = os.environ | ({"AWS_ENDPOINT_URL": relay.url} if "http" in url else {})
        command = [*COMMAND, *map(str, arguments(relay.url))]
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
        assert process.wait(120) == -9


def during_the_search(action, moment="Verifying"):
    """A `progress` function that acts once, between reading and writing."""
    done = []

    def progress(message):
        if message.startswith(moment) and not done:
            done.append(action())

    return progress
