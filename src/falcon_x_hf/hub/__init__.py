"""The public model and configuration, with their saving and pushing: a checkpoint's code and its card."""
