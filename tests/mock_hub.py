"""The part of the Hub's HTTP API that pushing and loading use, served from memory on the loopback."""

import base64
import hashlib
import importlib
import json
import re
import socket
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import pytest
import transformers.utils.hub
from huggingface_hub import ModelCard, constants

HOST = "127.0.0.1"
TOKEN = "hf_mock"
REPO = r"(?P<repo>[^/]+/[^/]+)"
REVISION = r"(?P<revision>[^/]+)"


def commit_id(files):
    return hashlib.sha1(b"".join(name.encode() + files[name] for name in sorted(files))).hexdigest()


class MockHub(ThreadingHTTPServer):
    """`repos` maps a repository's id to the files of its main branch, and `branches` an (id, name)."""

    def __init__(self):
        super().__init__((HOST, 0), _Handler)
        self.url = f"http://{HOST}:{self.server_port}"
        self.repos = {}
        self.branches = {}
        self.large_files = {}
        self.private = {}  # the one token that opens a repository
        self.broken = {}  # the status that a download of a file of this name gets
        self.cut_off = set()  # the names of files whose downloads lose their connection
        self.fails_once = set()  # the names of files whose next download is refused

    def files(self, repo, revision="main"):
        """The files of a branch, given by its name or its commit. None if there is no such branch."""
        branches = {name: files for (owner, name), files in self.branches.items() if owner == repo}
        for name, files in ({"main": self.repos[repo]} | branches).items():
            if revision in (name, commit_id(files)):
                return files
        return None

    def card(self, repo, revision="main"):
        return ModelCard(self.files(repo, revision)["README.md"].decode())

    def environment(self, home):
        """The variables that point a new process at this server, with its caches under `home`."""
        return {
            "HF_ENDPOINT": self.url,
            "HF_TOKEN": TOKEN,
            "HF_HOME": str(home),
            "HF_HUB_CACHE": str(home / "hub"),
            "HF_MODULES_CACHE": str(home / "modules"),
            "HF_HUB_OFFLINE": "0",
            "TRANSFORMERS_OFFLINE": "0",
            "HF_HUB_DISABLE_XET": "1",
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "no_proxy": HOST,
        }


@contextmanager
def running_hub(home):
    """Start a server and point this process at it. The client read its variables when it was imported."""
    with MockHub() as hub, pytest.MonkeyPatch.context() as patch:
        for name, value in hub.environment(home).items():
            patch.setenv(name, value)
        for name, value in {
            "ENDPOINT": hub.url,
            "HUGGINGFACE_CO_URL_TEMPLATE": hub.url + "/{repo_id}/resolve/{revision}/{filename}",
            "HF_HUB_CACHE": str(home / "hub"),
            "HF_HUB_OFFLINE": False,
            "HF_HUB_DISABLE_XET": True,
            "HF_HUB_DISABLE_TELEMETRY": True,
        }.items():
            patch.setattr(constants, name, value)
        patch.setattr(importlib.import_module("huggingface_hub.hf_api").api, "endpoint", hub.url)
        patch.setattr(transformers.utils.hub, "_hf_api", None)
        patch.setattr(socket, "getaddrinfo", _loopback_only(socket.getaddrinfo))
        no_waiting = SimpleNamespace(**vars(time) | {"sleep": lambda _: None})  # between retries
        for module in ("utils._http", "file_download"):
            patch.setattr(f"huggingface_hub.{module}.time", no_waiting)
        threading.Thread(target=hub.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield hub
        finally:
            hub.shutdown()


def _loopback_only(resolve):
    """Offline mode is off, so keep a client that missed the patches above from reaching the real Hub."""

    def guarded(host, *args, **kwargs):
        if host != HOST:
            pytest.fail(f"A test tried to reach {host}.")
        return resolve(host, *args, **kwargs)

    return guarded


class _Handler(BaseHTTPRequestHandler):
    def route(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = f"{self.command} {unquote(urlsplit(self.path).path)}"
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        if self.command == "POST" and token not in (TOKEN, *self.server.private.values()):
            return self.answer({"error": "Invalid token"}, 401)
        for pattern, action in {
            "POST /api/repos/create": self.create,
            "POST /api/validate-yaml": lambda: self.answer({}),
            f"POST /api/models/{REPO}/preupload/{REVISION}": self.preupload,
            f"POST /{REPO}.git/info/lfs/objects/batch": self.offer_uploads,
            "PUT /upload/(?P<oid>.+)": self.upload,
            f"POST /api/models/{REPO}/commit/{REVISION}": self.commit,
            f"POST /api/models/{REPO}/branch/(?P<name>.+)": self.branch,
            f"GET /api/models/{REPO}(?:/revision/{REVISION})?": self.describe,
            f"(?:GET|HEAD) /{REPO}/resolve/{REVISION}/(?P<name>.+)": self.download,
        }.items():
            if match := re.fullmatch(pattern, request):
                parts = match.groupdict()
                if repo := parts.get("repo"):
                    if self.server.private.get(repo, token) != token:
                        return self.answer({}, 401, {"X-Error-Code": "RepoNotFound"})
                    if repo not in self.server.repos:
                        return self.answer({}, 404, {"X-Error-Code": "RepoNotFound"})
                    self.files = self.server.files(repo, parts.pop("revision", None) or "main")
                    if self.files is None:
                        return self.answer({}, 404, {"X-Error-Code": "RevisionNotFound"})
                return action(**parts)
        return self.answer({"error": f"The mock Hub has no route for {request}"}, 404)

    do_GET = do_HEAD = do_POST = do_PUT = route

    def answer(self, content, status=200, headers=None):
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def create(self):
        request = json.loads(self.body)
        repo = f"{request['organization'] or 'user'}/{request['name']}"
        self.server.repos.setdefault(repo, {})
        self.answer({"url": f"{self.server.url}/{repo}"})

    def branch(self, repo, name):
        if self.server.files(repo, name) is None:
            self.server.branches[repo, name] = dict(self.files)
        self.answer({})

    def preupload(self, repo):
        paths = [file["path"] for file in json.loads(self.body)["files"]]
        modes = {path: "lfs" if path.endswith(".safetensors") else "regular" for path in paths}
        self.answer({"files": [{"path": p, "uploadMode": modes[p], "shouldIgnore": False} for p in paths]})

    def offer_uploads(self, repo):
        objects = json.loads(self.body)["objects"]
        for file in objects:
            file["actions"] = {"upload": {"href": f"{self.server.url}/upload/{file['oid']}"}}
        self.answer({"objects": objects})

    def upload(self, oid):
        self.server.large_files[oid] = self.body
        self.answer({})

    def commit(self, repo):
        for line in map(json.loads, self.body.splitlines()):
            if line["key"] == "file":
                self.files[line["value"]["path"]] = base64.b64decode(line["value"]["content"])
            elif line["key"] == "lfsFile":
                self.files[line["value"]["path"]] = self.server.large_files[line["value"]["oid"]]
        commit = commit_id(self.files)
        self.answer({"commitOid": commit, "commitUrl": f"{self.server.url}/{repo}/commit/{commit}"})

    def describe(self, repo):
        files = self.files
        metadata = ModelCard(files["README.md"].decode()).data.to_dict() if "README.md" in files else {}
        shown = {key: metadata.get(key) for key in ("pipeline_tag", "library_name")}
        siblings = [{"rfilename": name} for name in files]
        self.answer({"id": repo, "sha": commit_id(files), "siblings": siblings, **shown})

    def download(self, repo, name):
        if name in self.server.fails_once:
            self.server.fails_once.remove(name)
            return self.answer({}, 403)
        if name in self.server.cut_off and self.command == "GET":
            return None
        if name in self.server.broken:
            return self.answer({}, self.server.broken[name])
        headers = {"X-Repo-Commit": commit_id(self.files)}
        content = self.files.get(name)
        if content is None:
            return self.answer({}, 404, {**headers, "X-Error-Code": "EntryNotFound"})
        return self.answer(content, 200, {**headers, "ETag": f'"{hashlib.sha1(content).hexdigest()}"'})

    def log_message(self, *_):
        pass
