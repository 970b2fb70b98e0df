"""The page and the API of `falcon-x serve`, as a Hugging Face Space."""

import os

import uvicorn

from falcon_x_hf.serving.app import create_app

# Whoever can open the Space may use it, unless it has a secret of this name.
app = create_app(token=os.environ.get("FALCON_X_TOKEN", ""), public=True)

if __name__ == "__main__":
    uvicorn.run(app, host="0.0.0.0", port=7860)
