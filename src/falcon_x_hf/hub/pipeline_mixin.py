"""How the pipeline is saved and pushed."""

import os
from typing import Any

from .pushing import upload_with_card


class HubPipelineMixin:
    """A pipeline with this mixin is saved and pushed as its model is."""

    model: Any

    def save_pretrained(self, save_directory: str | os.PathLike[str], **kwargs: Any) -> None:
        # The stock method would also record the local path of the default checkpoint.
        self.model.save_pretrained(save_directory, **kwargs)

    def _upload_modified_files(self, *args: Any, **kwargs: Any) -> Any:
        stock = super()._upload_modified_files  # type: ignore[misc]  # the pipeline's
        return upload_with_card(stock, self.model, *args, **kwargs)
