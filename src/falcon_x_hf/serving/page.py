"""The routes of the page: its files, the description of its form, and its actions."""

from dataclasses import asdict
from importlib.resources import files
from pathlib import PurePath
from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response, UploadFile
from starlette.exceptions import HTTPException

from .controls import CONTROLS
from .gate import MAX_REQUEST_BYTES, parse_json
from .turns import in_turn
from .uploads import ACTIONS, run_action

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FORM_BYTES = 100_000  # of a request, that are kept free for the options


def page_routes(pipe: Any) -> APIRouter:
    """The page's routes, whose forecasts come from the pipeline `pipe`."""
    router = APIRouter(include_in_schema=False)
    assets = {path.name: path.read_bytes() for path in (files(__package__) / "assets").iterdir()}

    def asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404)
        media_type = _MEDIA_TYPES.get(PurePath(name).suffix)
        return Response(assets[name], media_type=media_type, headers={"Cache-Control": "no-cache"})

    @router.api_route("/", methods=["GET", "HEAD"])
    async def page() -> Response:
        return asset("page.html")

    @router.get("/assets/{name}")
    async def page_asset(name: str) -> Response:
        return asset(name)

    @router.get("/page/form")
    async def form() -> Any:
        # The choices are pairs, since the keys of an object could only be text.
        controls = [asdict(control) | {"choices": list(control.choices.items())} for control in CONTROLS]
        return {"controls": controls, "mostBytes": MAX_REQUEST_BYTES - _FORM_BYTES}

    @router.post("/page/{action}")
    async def act(
        request: Request,
        action: str,
        file: UploadFile,
        options: Annotated[str, Form()],
        plan: UploadFile | None = None,
    ) -> Any:
        if action not in ACTIONS:
            raise HTTPException(404)
        uploads = {"file": file, "plan": plan} if plan else {"file": file}
        return await in_turn(request, lambda: run_action(action, pipe, uploads, parse_json(options)))

    return router
