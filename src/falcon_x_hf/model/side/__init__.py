"""The side networks that earlier releases trained, so that checkpoints which have one keep their outputs.

Their constants are part of what saved weights compute, and never change.
"""
