"""One file for each command. Each offers a Typer `app`, and imports nothing heavy until it runs."""
