"""Values for the steps that a table lacks, from the steps on both sides of them."""
