import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ptn_jax import configs
from ptn_jax.errors import InputError
from ptn_jax.launch.cli import COMMANDS
from tests.made_up import TINY_TRAINING, finish, start

ROOT = Path(__file__).parents[2]


def test_the_demo_learns(tmp_path):
    finish(start("demo", f"--workdir={tmp_path}", devices=1))
    methods = json.loads((tmp_path / "results.json").read_text())["methods"]
    assert min(methods["dpn"]["accuracy"], methods["ptn"]["accuracy"]) >= 85


def test_the_four_commands_in_turn(ptn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ptn("pretrain", *TINY_TRAINING, "--config.pretrain.max_steps=8", "--workdir=base")
    ptn(
        "transfer",
        "--encoder=base",
        "--data=digits",
        "--config.transfer.max_steps",
        "2",
        "--workdir=new",
    )
    ptn("embed", "--encoder=new", "--data=digits", "--out=f.npz")
    assert np.load("f.npz")["class_names"].tolist() == list("56789")
    common = "evaluate", "--episodes=3", "--config.inference.support_views=0"
    ptn(*common, "--method=simpleshot", "--features=f.npz", "--out=a.json")
    ptn(*common, "--method=simpleshot", "--encoder=new", "--data=digits", "--out=b.json")
    first, second = (json.loads(Path(name).read_text())["methods"] for name in ("a.json", "b.json"))
    assert first["simpleshot"]["per_episode"] == second["simpleshot"]["per_episode"]
    ptn(
        *common,
        "--method=ptn_pooled",
        "--pool=8",
        "--encoder=base",
        "--data=digits",
        "--out=c.json",
    )
    assert json.loads(Path("c.json").read_text())["settings"]["pool"] == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train", "Choose from: label"),
        ("pretrain --config=digits", "--workdir must be given"),
        ("pretrain --config=cifar_fs_small --workdir=w", "--data is needed"),
        ("pretrain --config=digits --data=gone --workdir=w", "gone does not exist"),
        (
            "pretrain --config=digits --workdir=w --config.pretrain.batch_size=6",
            "multiple of the 4 devices",
        ),
        ("pretrain --config=digits --workdir=w --process_id=0", "together"),
        ("embed --data=digits --encoder=. --out=f.npz", "holds no ptn-jax checkpoint"),
        ("embed --data=digits --encoder=vgg --out=f.npz", "facebook/dinov2-small"),
        ("embed --data=digits --encoder=. --split=val --out=f.npz", "Choose from: train, test"),
        ("reproduce --config=digits --workdir=w --config.study.ways=6", "too few"),
    ],
)
def test_bad_input_gets_one_clear_message(ptn, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert message in ptn(*arguments.split(), fails=True)


def test_configs_by_name_and_by_file(tmp_path):
    sizes = [configs.load(name).network.image_size for name in configs.NAMES]
    assert sizes == [84, 80, 80, 84, 32, 32, 8]
    (path := tmp_path / "mine.py").write_text(
        'def get_config():\n return {"base": "digits", "seed": 4}'
    )
    assert (configs.load(str(path)).seed, configs.load(str(path)).data) == (4, "digits")
    assert configs.load(str(ROOT / "configs/cifar_fs.py")) == configs.load("cifar_fs")
    path.write_text('def get_config():\n return {"base": "digit"}')
    with pytest.raises(InputError, match=r"mine\.py.* 'digit'\. Choose from: mini_imagenet, "):
        configs.load(str(path))


@pytest.mark.parametrize("command", COMMANDS)
def test_each_script_shows_its_help_without_loading_jax(command):
    run = [sys.executable, "-X", "importtime", ROOT / f"launch/{command}.py", "--help"]
    done = subprocess.run(run, capture_output=True, text=True, check=True)
    assert f"ptn {command}" in done.stdout
    assert "jaxlib" not in done.stderr
    for flag in importlib.import_module(f"ptn_jax.launch.{command}").script.flags:
        assert flag.startswith("config.") or re.search(rf"--(\[no\])?{flag}:", done.stdout)


def test_the_wheel_has_every_file_and_runs_the_example(tmp_path):
    folders = {"ptn_jax": "ptn_jax", "launch": "ptn_jax/launch", "configs": "ptn_jax/configs"}
    for folder in folders:
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    wanted = {
        f"{home}/{path.relative_to(tmp_path / folder)}"
        for folder, home in folders.items()
        for path in (tmp_path / folder).rglob("*.*")
    }
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", tmp_path], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert wanted <= set(wheel.namelist())
        wheel.extractall(installed := tmp_path / "installed")
    program = f"""
import runpy, sys
sys.meta_path = [finder for finder in sys.meta_path if "editable" not in str(finder).lower()]
sys.path.insert(0, {str(installed)!r})
runpy.run_path({str(ROOT / "examples/paper.py")!r})
assert sys.modules["ptn_jax"].__file__.startswith({str(installed)!r})
"""
    one_device = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=installed,
        env=one_device,
        capture_output=True,
        text=True,
        timeout=350,
    )
    accuracies = [float(figure) for figure in re.findall(r"([\d.]+)%", done.stdout)]
    assert done.returncode == 0, done.stderr
    assert len(accuracies) == 2 and min(accuracies) > 70
    assert len((ROOT / "examples/paper.py").read_text().splitlines()) <= 80
