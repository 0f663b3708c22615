"""From activations to note events."""
