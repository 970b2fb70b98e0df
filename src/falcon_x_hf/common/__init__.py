"""What every layer needs: declared options, limits, and notes for the user."""
