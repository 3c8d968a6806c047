"""Minimisers for a batch of replications. They know nothing of models."""
