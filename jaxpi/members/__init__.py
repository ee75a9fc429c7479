"""Core: what an ensemble offers, and the kinds of member that offer it."""
