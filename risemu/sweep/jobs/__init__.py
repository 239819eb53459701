"""What workers do. A job carries its channel draws and the user's code, so it needs no disk."""
