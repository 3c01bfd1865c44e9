"""The exports of known vendors."""
