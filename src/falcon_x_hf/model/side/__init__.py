"""The side networks that earlier releases trained, so that checkpoints which have one keep their outputs."""
