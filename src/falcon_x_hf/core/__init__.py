"""All that a checkpoint needs to forecast. Copied flat to the Hub, so modules import siblings only."""
