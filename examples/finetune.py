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
splits = fx.to_dataset(weather, HORIZON, target=["temp_max", "temp_min", "precipitation", "wind"])

trainer = Trainer(
    model=AutoModel.from_pretrained(fx.DEFAULT_CHECKPOINT),
    args=TrainingArguments(
        args.output,
        max_steps=args.steps,
        learning_rate=1e-5,
        warmup_steps=args.steps // 10,
        per_device_train_batch_size=8,  # of four variates each
        dataloader_pin_memory=False,
        save_strategy="no",
        report_to="none",
    ),
    data_collator=fx.FalconXDataCollator(prediction_length=HORIZON, context_length=2048, prefer_recent=True),
    train_dataset=splits["train"],
    eval_dataset=splits["validation"],
)
before = trainer.evaluate()["eval_loss"]
trainer.train()
after = trainer.evaluate()["eval_loss"]
trainer.save_model()
print(f"Held-out loss: {before:.4f} before, {after:.4f} after. Saved to {args.output}.")
if after >= before:
    print("Tuning did not help here, so keep using the bundled weights.")
