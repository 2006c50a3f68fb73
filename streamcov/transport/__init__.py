"""ZeroMQ: opening and securing sockets, and each end of the protocol in docs/messages.md."""
