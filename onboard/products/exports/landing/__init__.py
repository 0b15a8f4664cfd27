"""The writers of a landing survey's files."""
