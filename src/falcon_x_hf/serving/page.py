"""The page's form. Gradio only draws it: page.js sends the file to our routes, so Gradio never stores one."""

import json
from importlib.resources import files
from typing import Any

import gradio as gr
from fastapi import FastAPI

from ..common.options import declared
from ..tables.spec import FileSpec, TableSpec

_ROLES = {
    "timestamp_column": ("Time", "The date, or its parts"),
    "id_column": ("Ids", "What names a series, such as store and item"),
    "target": ("Targets", "What to forecast"),
    "covariates": ("Covariates", "What informs the forecast"),
}
_TOTALS = [("None", ""), ("By day", "D"), ("By week", "W"), ("By month", "MS"), ("Over all steps", "all")]
# Under the names by which messages ask for them.
_MORE = ("freq", "aggregate", "empty_steps", "partial_steps", "date_format", "timezone")
_MORE_FOR_FILES = ("decimal", "separator", "encoding", "sheet")
_PICKER = '<label class="drop"><b>{}</b><span>{}</span><input id="{}" type="file"></label>'
_ON_CHOICE = "element.addEventListener('change', () => trigger('select'));"


def mount_page(app: FastAPI) -> FastAPI:
    script, style = ((files(__package__) / f"page.{kind}").read_text("utf-8") for kind in ("js", "css"))
    theme = gr.themes.Default(primary_hue="blue", font=["system-ui", "sans-serif"], font_mono=["monospace"])
    offline: dict[str, Any] = {"ssr_mode": False, "mcp_server": False, "pwa": False, "run_history": False}
    head = f"<script>{script}</script>"
    return gr.mount_gradio_app(
        app, _form(), "/", footer_links=[], theme=theme, css=style, head=head, **offline
    )


def _form() -> gr.Blocks:
    helps = {name: each.metadata["help"] for name, each in declared(TableSpec, FileSpec).items()}
    with gr.Blocks(title="Falcon-X", analytics_enabled=False, fill_width=True) as form:
        gr.HTML("<h1>Forecast a table</h1><p>Your file is read by this server, and is not kept.</p>")
        with gr.Row():
            file, plan = (
                gr.HTML(_PICKER.format(*words), js_on_load=_ON_CHOICE, min_width=280)
                for words in (
                    ("Your history", "Drop a CSV, Excel, Parquet or JSON file here.", "file"),
                    ("Your plan (optional)", "Prices, promotions or weather for the days ahead.", "plan"),
                )
            )
        with gr.Row():
            roles = {
                name: gr.Dropdown([], value=[], multiselect=True, label=label, info=info, elem_id=name)
                for name, (label, info) in _ROLES.items()
            }
        with gr.Row():
            asked = {
                "prediction_length": gr.Number(28, label="Steps ahead", precision=0, elem_id="horizon"),
                "holidays": gr.Textbox(label="Holidays", placeholder="US, DE-BY", max_lines=1),
                "total": gr.Dropdown(_TOTALS, value="", label="Totals"),
                "explain": gr.Checkbox(label="Explain", info="Show what each cause adds"),
            }
        with gr.Accordion("How to read the file (found by default)", open=False), gr.Row():
            more = {
                name: gr.Textbox(label=name, info=helps[name], max_lines=1, min_width=280)
                for name in (*_MORE, *_MORE_FOR_FILES)
            }
        button = gr.Button("Forecast", variant="primary")
        gr.HTML('<div id="status" role="status"></div><div id="result"></div>')

        fields: dict[str, Any] = roles | asked | more
        for action, triggers in {
            "begin": [file.select],
            "survey": [plan.select, *(box.submit for box in more.values())],
            "forecast": [button.click],
        }.items():
            call = f"(...values) => falconX.{action}({json.dumps(list(fields))}, values)"
            gr.on(triggers, None, list(fields.values()), list(roles.values()), js=call)
    return form
