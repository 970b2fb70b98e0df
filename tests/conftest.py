import os

os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["HF_DATASETS_OFFLINE"] = "1"
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run in two processes

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The export is by far the slowest, so it starts first and the other worker is not left waiting."""
    items.sort(key=lambda item: item.path.name != "test_export.py")


@pytest.fixture(scope="session")
def pipe():
    from falcon_x_hf.loading import load_pipeline

    return load_pipeline(device="cpu")


@pytest.fixture(scope="session")
def model(pipe):
    return pipe.model


@pytest.fixture(scope="session")
def small_config():
    """Makes the configuration of a throw-away model with the paper's architecture."""
    from falcon_x_hf import FalconXConfig

    sizes = {
        "hidden_size": 32,
        "intermediate_size": 48,
        "num_attention_heads": 2,
        "num_time_layers": 2,
        "num_entity_layers": 2,
        "num_prototypes": 3,
        "context_length": 256,
        "max_prediction_length": 48,
    }
    return lambda **overrides: FalconXConfig(**sizes | overrides)


@pytest.fixture(scope="session")
def tiny_default_config():
    """The bundled model's architecture, with all its switches, in a throw-away size."""
    from falcon_x_hf import DEFAULT_CHECKPOINT, FalconXConfig

    widths = dict.fromkeys(("hidden_size", "intermediate_size", "head_intermediate_size", "fusion_size"), 32)
    sizes = {"num_attention_heads": 2, "num_time_layers": 2, "row_attention_after": [1], "patch_length": 16}
    return FalconXConfig.from_pretrained(DEFAULT_CHECKPOINT, context_length=640, **widths, **sizes)
