"""The sizes and switches of the network, and its presets."""

from typing import Any, Self

from transformers import PreTrainedConfig

from ..common.limits import check_count

QUANTILE_LEVELS = (0.01, *(step / 20 for step in range(1, 20)), 0.99)
_SIDE_MEMBER_KEYS = ({"lags", "analogs"}, {"lags", "period", "long_period"})


def _paper_size(width: int, layers: int, feed_forward: int) -> dict[str, Any]:
    return {
        "hidden_size": width,
        "intermediate_size": feed_forward,
        "num_attention_heads": width // 64,
        "num_time_layers": layers,
        "num_entity_layers": layers,
    }


PRESETS: dict[str, dict[str, Any]] = {
    "tiny": {
        "hidden_size": 192,
        "intermediate_size": 640,
        "num_attention_heads": 3,
        "num_time_layers": 6,
        "num_entity_layers": 1,
        "num_prototypes": 4,
        "patch_length": 32,
        "max_prediction_length": 960,
        "hidden_act": "relu2",
        "pre_norm": True,
        "head_intermediate_size": 640,
        "seasonal_hints": True,
        "leader_hints": True,
        "fusion_size": 256,
        "skip_path": True,
        "flip_averaging": True,
    },
    "small": _paper_size(512, 8, 2432),
    "base": _paper_size(768, 12, 5184),
    "large": _paper_size(1024, 16, 6848),
}

_POSITIVE_FIELDS = (
    "hidden_size",
    "intermediate_size",
    "num_attention_heads",
    "num_time_layers",
    "num_entity_layers",
    "num_prototypes",
    "patch_length",
    "context_length",
    "max_prediction_length",
    "leader_max_lag",
)


class NetworkConfig(PreTrainedConfig):
    """The configuration holds a Falcon-X model's sizes and switches. The defaults are the paper's 59M model.

    Each extension to the paper is off by default. Saved checkpoints rely on the defaults, so a new field
    must default to the behaviour without it.

    Attributes:
        hidden_size: The width of a token, D in the paper.
        intermediate_size: The width of each layer's feed-forward block.
        num_attention_heads: The heads of each attention layer.
        num_time_layers: The layers of Time Attention, n.
        num_entity_layers: The layers of Latent Entity Attention, l.
        num_prototypes: The prototypes into which an entity's variates are pooled, C.
        patch_length: The steps in a token, L_p.
        context_length: The most steps of history that are read.
        max_prediction_length: The steps of one pass. Longer horizons are rolled out.
        quantile_levels: The levels that are forecast. They must be symmetric and include 0.5.
        hidden_act: The feed-forward blocks' activation, by its name in Transformers.
        pre_norm: Put each norm before its block. The paper has it after, but short runs learn faster so.
        rope_theta: The base of the rotary positions.
        orthogonality_weight: The weight of the prototypes' orthogonality loss, alpha.
        negative_prototypes: Subtract the negative attention map (Eq. 7). Off is one of the paper's ablations.
        gated_residual: Gate what the variate stage adds (Eq. 11). Off is an ablation.
        time_channel: Show each step its position (Eq. 3). Off is an ablation.
        mask_channel: Show each step whether it was observed. Off is an ablation.
        seasonal_hints: Find up to three periods in each row, and show the means of its earlier cycles.
        leader_hints: Find the variate that best foretells each row, and show it shifted by its lag.
        leader_max_lag: The longest lag at which such a leader is looked for.
        fusion_size: The width of a block that merges only what the other variates add to a row. With 0,
            the paper's sum (Eq. 11) is used.
        skip_path: Let the head blend simple forecasts, such as the last value, the hints and drifts.
        head_intermediate_size: The width of a feed-forward block before the head, or 0 for none.
        flip_averaging: Average each forecast with that of the sign-reversed series. It doubles the work,
            for about 0.3% less validation error in the tiny preset.
        fine_hints: Add medians of the last cycles, and magnified views of how far the series strays.
        row_attention_after: The time layers, counted from 1, after which each row attends directly to
            the other rows of its entity.
        causal_future: Hide later future patches from earlier ones, so that asking for more steps cannot
            change the first ones.
        balance_weight: The weight of a training loss that keeps all prototypes in use.
        in_context: Have the pipeline take out the effects of dates and covariates. The model ignores it.
        holidays: The holidays that the model was tuned with, for forecasts that name none.
        side_lags: The latest steps that the side network reads, or 0 for no such network. Only
            checkpoints that an earlier release tuned have one.
        side_horizon: The steps that the side network forecasts.
        side_size: The width of the side network's blocks.
        side_share: The most that quantiles move towards the side network's, from 0 to below 1.
        side_members: For a committee of side networks, each one's `lags`, with either `analogs` or a
            `period` and a `long_period`.
    """

    model_type = "falcon_x"
    keys_to_ignore_at_inference = ["hidden_states", "attentions", "variate_attentions"]  # noqa: RUF012

    hidden_size: int = 512
    intermediate_size: int = 2432
    num_attention_heads: int = 8
    num_time_layers: int = 8
    num_entity_layers: int = 8
    num_prototypes: int = 6
    patch_length: int = 16
    context_length: int = 8192
    max_prediction_length: int = 480
    quantile_levels: tuple[float, ...] | list[float] = QUANTILE_LEVELS
    hidden_act: str = "gelu"
    pre_norm: bool = False
    rope_theta: float = 10_000.0
    orthogonality_weight: float = 0.1

    # The paper's ablations.
    negative_prototypes: bool = True
    gated_residual: bool = True
    time_channel: bool = True
    mask_channel: bool = True

    # Extensions for small models.
    seasonal_hints: bool = False
    leader_hints: bool = False
    leader_max_lag: int = 96
    fusion_size: int = 0
    skip_path: bool = False
    head_intermediate_size: int = 0
    flip_averaging: bool = False
    fine_hints: bool = False
    row_attention_after: tuple[int, ...] | list[int] = ()
    causal_future: bool = False
    balance_weight: float = 0.0

    # The pipeline's in-context stage.
    in_context: bool = False
    holidays: Any = None

    # The side network.
    side_lags: int = 0
    side_horizon: int = 0
    side_size: int = 0
    side_share: float = 0.0
    side_members: tuple[dict[str, int], ...] | list[dict[str, int]] = ()

    def __post_init__(self, **kwargs: Any) -> None:
        super().__post_init__(**kwargs)
        self.check()

    @classmethod
    def from_preset(cls, name: str, **overrides: Any) -> Self:
        """Make the configuration of `tiny`, `small` (59M), `base` (253M) or `large` (591M)."""
        if name not in PRESETS:
            raise ValueError(f"Unknown preset {name!r}: choose from {', '.join(PRESETS)}.")
        for field in overrides:
            if field not in cls.__dataclass_fields__ and field != "attn_implementation":
                choices = ", ".join(NetworkConfig.__annotations__)
                raise ValueError(f"Unknown config field {field!r}: choose from {choices}.")
        return cls(**{**PRESETS[name], **overrides})

    def check(self) -> None:
        """Refuse inconsistent fields. The model calls this too, as load-time overrides skip validation."""
        for name in _POSITIVE_FIELDS:
            check_count(name, getattr(self, name))
        if self.hidden_size % (2 * self.num_attention_heads):
            raise ValueError(
                f"hidden_size ({self.hidden_size}) must be a multiple of twice num_attention_heads "
                f"({self.num_attention_heads}), as rotary embeddings turn pairs of features."
            )
        levels = list(self.quantile_levels)
        if len(levels) < 3 or levels != sorted(set(levels)) or not 0 < levels[0] < 0.5 < levels[-1] < 1:
            raise ValueError(
                f"quantile_levels must be three or more rising levels in (0, 1), found {levels}."
            )
        if any(abs(low + high - 1) > 1e-9 for low, high in zip(levels, levels[::-1], strict=True)):
            raise ValueError(f"quantile_levels must be symmetric about 0.5, found {levels}.")
        if 0.5 not in levels:
            raise ValueError(f"quantile_levels must include the median 0.5, found {levels}.")
        if self.skip_path and not self.seasonal_hints:
            raise ValueError("skip_path=True reads the seasonal hints: set seasonal_hints=True as well.")
        if self.fine_hints and not self.skip_path:
            raise ValueError("fine_hints=True extends the skip path: set skip_path=True as well.")
        for layer in self.row_attention_after:
            check_count("A layer in row_attention_after", layer, self.num_time_layers - 1)
        if not 0 <= self.side_share < 1:
            raise ValueError(f"side_share must be at least 0 and below 1, found {self.side_share}.")
        if self.side_lags or self.side_share or self.side_members:
            for name in ("side_lags", "side_horizon", "side_size"):
                check_count(name, getattr(self, name))
        for member in self.side_members:
            if not isinstance(member, dict) or set(member) not in _SIDE_MEMBER_KEYS:
                raise ValueError(
                    "Each of side_members must give 'lags' and 'analogs', or 'lags', 'period' and "
                    f"'long_period', found {member!r}."
                )
            check_count("A side member's lags", member["lags"], self.side_lags)
            for name in sorted(set(member) - {"lags", "analogs"}):
                check_count(f"A side member's {name}", member[name], member["lags"])
