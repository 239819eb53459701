"""What a node runs on: its loop, its peers, the emulated links and the sockets."""
