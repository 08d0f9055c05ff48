"""The WebSocket stream: its frames, its route and its client."""
