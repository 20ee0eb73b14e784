"""A loopback port that stands in for a board's cable, so it takes one client at a time."""

import socket

from patchecg import BoardError


class Listener:
    """``client`` is the connection, if there is one. ``select`` can watch a Listener for the next."""

    def __init__(self, port: int) -> None:
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise BoardError(f"Cannot listen on port {port} ({error}). Choose another.") from None
        self.url = f"socket://127.0.0.1:{self._socket.getsockname()[1]}"
        self.client: socket.socket | None = None

    def fileno(self) -> int:
        return self._socket.fileno()

    def accept(self) -> bool:
        """Take the waiting client, or turn it away if there is one already. Return whether it was taken."""
        client = self._socket.accept()[0]
        if self.client:
            client.close()
            return False
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client = client
        return True

    def hang_up(self) -> None:
        if self.client:
            self.client.close()
            self.client = None

    def close(self) -> None:
        self.hang_up()
        self._socket.close()
