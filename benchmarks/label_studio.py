"""This exports to a real Label Studio on loopback, corrects a label there, and reads it back.

python -m benchmarks.label_studio LABEL_STUDIO [PYTHON]

LABEL_STUDIO is its command, from an environment of its own (`pip install label-studio`). PYTHON, if
given, has `datasets`, and loads the export as an image folder too.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from PIL import Image

COLOURS = ("red", "green", "blue")
TOKEN = "loopback0only0token"
SETTINGS = {
    "LOCAL_FILES_SERVING_ENABLED": "true",
    "LABEL_STUDIO_ENABLE_LEGACY_API_TOKEN": "true",
    "COLLECT_ANALYTICS": "false",
    "LATEST_VERSION_CHECK": "false",
    "FEATURE_FLAGS_OFFLINE": "true",
    "SENTRY_DSN": "",
    "FRONTEND_SENTRY_DSN": "",
}
INTERFACE = (
    '<View><Image name="image" value="$image"/><Choices name="choice" toName="image">'
    + "".join(f'<Choice value="{colour}"/>' for colour in COLOURS)
    + "</Choices></View>"
)
LOADING = """
import datasets
rows = datasets.load_dataset("imagefolder", data_dir="set", cache_dir="cache")["train"]
assert all(row["label"] in row["original"] and row["image"].size == (32, 32) for row in rows)
print(f"datasets {datasets.__version__} loads {len(rows)} images with their labels")
"""


def ptn(*arguments: str) -> None:
    """Run a command in a process of its own."""
    command = [sys.executable, "-m", f"ptn_jax.launch.{arguments[0]}", *arguments[1:]]
    subprocess.run(command, check=True, capture_output=True)


def label(examples: str, out: str) -> dict[str, str]:
    """Run `ptn label`, and return the labels that it records as a person's, by path."""
    flags = "--unlabeled=pile", "--encoder=timm/resnet18.a1_in1k", "--image_size=32"
    ptn("label", f"--labeled={examples}", f"--out={out}", *flags)
    records = map(json.loads, Path(out, "labels.jsonl").read_text().splitlines())
    return {
        record["path"]: record["label"] for record in records if record["decided_by"] == "person"
    }


@contextlib.contextmanager
def serving(command: str) -> Iterator[Callable[..., bytes]]:
    """Start Label Studio on loopback, and yield a function that sends it a request."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = "--no-browser", "--internal-host=127.0.0.1", f"--port={port}", "--data-dir=studio"
    user = "--username=me@example.test", "--password=loopback-only", f"--user-token={TOKEN}"
    environment = os.environ | SETTINGS | {"LOCAL_FILES_DOCUMENT_ROOT": os.getcwd()}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path: str, body: Any = None) -> bytes:
        headers = {"Authorization": f"Token {TOKEN}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        return opener.open(
            urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, headers)
        ).read()

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([command, "start", *flags, *user], env=environment, **quiet) as server:
        try:
            while server.poll() is None:
                with contextlib.suppress(OSError):
                    ask("/health")
                    break
                time.sleep(1)
            yield ask
        finally:
            server.kill()


def round_trip(ask: Callable[..., bytes]) -> None:
    """Import our export, annotate half of it, and check that each of its exports reads back."""
    project = json.loads(ask("/api/projects", {"title": "pile", "label_config": INTERFACE}))["id"]
    ask("/api/storages/localfiles", {"project": project, "path": os.path.abspath("pile")})
    ask(f"/api/projects/{project}/import", json.loads(Path("tasks.json").read_text()))
    tasks, wanted = json.loads(ask(f"/api/tasks?project={project}&fields=all"))["tasks"], {}
    for number, task in enumerate(tasks[::2]):
        path, result = task["data"]["path"], task["predictions"][0]["result"]
        assert ask(task["data"]["image"]) == Path("pile", path).read_bytes()
        if number == 0:
            result[0]["value"]["choices"] = ["red"]  # a correction
        ask(f"/api/tasks/{task['id']}/annotations", {"result": result})
        wanted[path] = result[0]["value"]["choices"][0]
    for form in ("JSON", "JSON_MIN", "CSV"):
        Path(form).write_bytes(ask(f"/api/projects/{project}/export?exportType={form}"))
        assert label(form, f"from {form}") == wanted, form
        print(f"{form}: {len(wanted)} labels come back, one of them corrected", flush=True)
    print("Label Studio", json.loads(ask("/api/version"))["release"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number, colour in enumerate(COLOURS * 5):
            place = Path(f"examples/{colour}" if number < 3 else "pile", f"{colour} {number}.png")
            place.parent.mkdir(parents=True, exist_ok=True)
            Image.new("RGB", (32, 32), colour).point(lambda v, n=number: abs(v - n)).save(place)
        label("examples", "out")
        ptn("export", "--model=out", "--format=label-studio", "--out=tasks.json")
        ptn("export", "--model=out", "--format=imagefolder", "--out=set")
        if len(sys.argv) > 2:
            offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}
            subprocess.run([sys.argv[2], "-c", LOADING], check=True, env=offline)
        with serving(sys.argv[1]) as asking:
            round_trip(asking)
