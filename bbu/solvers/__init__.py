"""The design schemes. They know channels and alphabets, and nothing of messages."""
