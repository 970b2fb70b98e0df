"""A card that someone wrote, and its licence, outlast every save and push."""

import pytest
from hub_helpers import WRITTEN, assert_kept, assert_metadata, perturbed, push, trainer_for
from huggingface_hub import ModelCard
from transformers import (
    AutoModel,
    BertConfig,
    BertModel,
)

import falcon_x_hf as fx

WAYS = ["model", "save", "pipeline", "trainer"]


@pytest.mark.parametrize("way", WAYS)
def test_a_card_on_the_hub_is_kept(hub, small, tmp_path, way):
    hub.repos["org/name"] = {"README.md": WRITTEN.encode()}
    push(way, small, "org/name", tmp_path / "output")
    assert_kept(hub.card("org/name"))


@pytest.mark.parametrize("way", ["save", "trainer"])
def test_a_card_in_the_folder_is_kept(hub, small, saved, way):
    (saved / "README.md").write_bytes(WRITTEN.encode())
    push(way, small, "org/name", saved)
    assert_kept(hub.card("org/name"))
    assert_kept(ModelCard.load(saved / "README.md"))


def test_a_card_follows_its_weights_until_they_change(hub, saved):
    (saved / "README.md").write_bytes(WRITTEN.encode())
    model = AutoModel.from_pretrained(saved)
    model.push_to_hub("org/same", tags=["retail"])
    assert_kept(hub.card("org/same"))
    assert "retail" in hub.card("org/same").data.tags
    perturbed(model).push_to_hub("org/changed")
    assert "Shops" not in hub.card("org/changed").text


def test_a_generated_card_is_renewed_until_someone_edits_it(small_config, saved):
    card = saved / "README.md"
    fx.FalconXForForecasting(small_config(context_length=777)).save_pretrained(saved)
    assert "777 steps" in card.read_text()
    edited = card.read_text().replace("# Falcon-X", "# Mine")
    card.write_text(edited)
    fx.FalconXForForecasting(small_config(context_length=888)).save_pretrained(saved)
    assert card.read_text() == edited


def test_a_card_with_a_broken_header_is_left_alone(small, saved):
    (saved / "README.md").write_text(broken := "---\ntags: [\n---\nText")
    with pytest.warns(UserWarning, match="not valid YAML"):
        small.save_pretrained(saved)
    assert (saved / "README.md").read_text() == broken


def test_the_trainers_report_and_licence_outlast_a_later_save(small, tmp_path):
    trainer = trainer_for(small, tmp_path)
    trainer.save_model()
    trainer.create_model_card(license="mit")
    trainer.save_model()
    card = ModelCard.load(tmp_path / "README.md")
    assert_metadata(card, license="mit")
    assert card.text.count("learning_rate") == 1


def test_other_models_get_the_stock_trainer_card(small, tmp_path):
    small.save_pretrained(tmp_path / "ours")  # wraps Trainer
    other = BertModel(BertConfig(vocab_size=4, hidden_size=4, num_hidden_layers=1, num_attention_heads=1))
    trainer_for(other, tmp_path).create_model_card()
    assert "falcon" not in (tmp_path / "README.md").read_text().lower()


@pytest.mark.parametrize("way", WAYS)
def test_a_private_card_is_read_with_the_calls_token(hub, small, tmp_path, way):
    hub.repos["org/name"], hub.private["org/name"] = {"README.md": WRITTEN.encode()}, "hf_owner"
    push(way, small, "org/name", tmp_path / "output", token="hf_owner")
    assert_kept(hub.card("org/name"))


@pytest.mark.parametrize("way", ["model", "pipeline", "trainer", "peft"])
def test_a_branch_keeps_its_own_card(hub, request, tmp_path, way):
    hub.repos["org/name"] = main = {"README.md": b"---\nlicense: gpl\n---\nThe main card"}
    hub.branches["org/name", "dev"] = {"README.md": WRITTEN.encode()}
    model = request.getfixturevalue("lora" if way == "peft" else "small")
    push(way.replace("peft", "model"), model, "org/name", tmp_path / "output", revision="dev")
    assert_kept(hub.card("org/name", "dev"))
    assert list(main) == ["README.md"]


def test_a_new_branch_starts_from_the_main_card(hub, small):
    hub.repos["org/name"] = {"README.md": WRITTEN.encode()}
    small.push_to_hub("org/name", revision="new")
    assert_kept(hub.card("org/name", "new"))


@pytest.mark.parametrize(("way", "status"), [*((way, 503) for way in WAYS), ("trainer", 401)])
def test_nothing_is_pushed_over_a_card_that_cannot_be_read(hub, small, tmp_path, way, status):
    hub.repos["org/name"] = {"README.md": b"---\nlicense: gpl\n---\n"}
    ModelCard.load("org/name")  # an older card is in the cache
    hub.repos["org/name"], hub.broken["README.md"] = {"README.md": WRITTEN.encode()}, status
    with pytest.raises(OSError, match=r"Could not read the README\.md of org/name"):
        push(way, small, "org/name", tmp_path / "output")
    assert hub.repos["org/name"] == {"README.md": WRITTEN.encode()}
    hub.broken.clear()
    push(way, small, "org/name", tmp_path / "output")
    assert_kept(hub.card("org/name"))


@pytest.mark.parametrize("way", ["model", "save", "trainer"])
@pytest.mark.parametrize("text", ["", "Our shops."])
def test_a_licence_on_the_hub_never_gives_way_to_the_default(hub, saved, way, text):
    """A repository made on the website has a card of its licence alone."""
    hub.repos["org/name"] = {"README.md": b"---\nlicense: other\nlicense_name: ours\n---\n"}
    (saved / "README.md").write_text((saved / "README.md").read_text() + text)
    push(way, AutoModel.from_pretrained(saved), "org/name", saved)
    assert_metadata(hub.card("org/name"), license="other")
    assert hub.card("org/name").data["license_name"] == "ours"


def test_a_push_during_training_keeps_the_card_and_brings_the_code(hub, small, saved):
    hub.repos["org/name"] = {"README.md": WRITTEN.encode()}
    trainer_for(small, saved, "org/name", push_to_hub=True, save_strategy="steps", save_steps=1).train()
    assert_kept(hub.card("org/name"))
    assert {"model.safetensors", "falcon_x_hf_pipeline.py"} <= hub.repos["org/name"].keys()


def test_a_pushed_configuration_brings_the_code_and_no_card(hub, small):
    hub.repos["org/name"], hub.broken["README.md"] = {"README.md": WRITTEN.encode()}, 503
    small.config.push_to_hub("org/name")
    assert hub.repos["org/name"]["README.md"] == WRITTEN.encode()
    assert {"config.json", "falcon_x_hf_pipeline.py"} <= hub.repos["org/name"].keys()


def test_what_peft_adds_to_a_card_is_no_ones_writing(hub, lora, saved):
    hub.repos["org/name"] = {"README.md": WRITTEN.encode()}
    trainer_for(lora, saved, "org/name").push_to_hub()
    assert hub.card("org/name").text == ModelCard(WRITTEN).text
    assert hub.card("org/name").data.license == "mit"


def test_pefts_form_is_kept_once_it_is_filled_in(lora, adapter):
    card = adapter / "README.md"
    card.write_text(card.read_text("utf-8").replace("[More Information Needed]", "Our shops", 1), "utf-8")
    trainer_for(lora, adapter).create_model_card()
    assert "Our shops" in card.read_text("utf-8")


def test_a_licence_in_pefts_blank_form_is_kept(lora, adapter):
    card = adapter / "README.md"
    card.write_text(card.read_text("utf-8").replace("---\n", "---\nlicense: mit\n", 1), "utf-8")
    trainer_for(lora, adapter).create_model_card()
    assert_metadata(ModelCard.load(card), license="mit", library="peft")
    assert "More Information Needed" not in card.read_text("utf-8")
