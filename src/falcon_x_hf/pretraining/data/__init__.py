"""The pre-training stream: the corpus and the generators."""
