"""Messages, the client that carries them and the embedded broker."""
