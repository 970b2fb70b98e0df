"""Fine-tune the bundled checkpoint with the stock Trainer: python examples/finetune.py runs/seattle"""

import argparse
from pathlib import Path

import pandas as pd
from transformers import AutoModel, Trainer, TrainingArguments

import falcon_x_hf as fx

HORIZON = 14

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", help="folder for the tuned checkpoint")
parser.add_argument("--steps", type=int, default=50)
args = parser.parse_args()

weather = pd.read_csv(Path(__file__).with_name("seattle-weather.csv"))
series = weather[["temp_max", "temp_min", "precipitation", "wind"]].to_numpy().T  # [variates, time]

# A row is one entity. Training draws random windows from it, and evaluation forecasts its last steps.
split = series.shape[1] - 8 * HORIZON
train_rows = [{"target": series[:, :split]}] * 8  # so that a batch holds eight windows
eval_rows = [{"target": series[:, : split + window * HORIZON]} for window in range(1, 9)]

trainer = Trainer(
    model=AutoModel.from_pretrained(fx.DEFAULT_CHECKPOINT),
    args=TrainingArguments(
        args.output,
        max_steps=args.steps,
        learning_rate=5e-5,
        per_device_train_batch_size=8,
        dataloader_pin_memory=False,
        save_strategy="no",
        report_to="none",
    ),
    data_collator=fx.FalconXDataCollator(prediction_length=HORIZON),
    train_dataset=train_rows,
    eval_dataset=eval_rows,
)
before = trainer.evaluate()["eval_loss"]
trainer.train()
after = trainer.evaluate()["eval_loss"]
trainer.save_model()
print(f"Held-out loss: {before:.4f} before, {after:.4f} after. Saved to {args.output}.")
