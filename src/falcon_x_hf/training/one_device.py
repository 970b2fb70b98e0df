"""One device for each process."""

from transformers import TrainingArguments


def avoid_data_parallel(arguments: TrainingArguments) -> TrainingArguments:
    """Given several GPUs and no launcher, Trainer uses DataParallel, which would split entities."""
    arguments._n_gpu = min(arguments.n_gpu, 1)
    return arguments
