"""What the simulated camera looks at. The analysis never imports this."""
