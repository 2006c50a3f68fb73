"""Everything that touches a file or a socket: sources, configs, output, and ZeroMQ."""
