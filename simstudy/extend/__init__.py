"""The interface for users' own parts."""
