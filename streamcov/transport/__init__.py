"""ZeroMQ: sockets, their security, and each end of the protocol in docs/reference/messages.md."""
