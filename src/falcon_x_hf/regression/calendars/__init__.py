"""Terms of the calendar and of public holidays, and the search for the holidays that a history shows."""
