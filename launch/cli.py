"""This is the `ptn` command. It imports nothing heavy until it knows which script to run."""

import importlib
import sys

import ptn_jax

COMMANDS = {
    "label": "label a folder of images from a few examples of each class",
    "review": "label a folder of images in the browser, up to an accuracy that it proves",
    "predict": "label new images with the model that `label` saved",
    "export": "write the labels as class folders or a CSV, or for other tools",
    "demo": "run the paper's four stages on bundled digits",
    "pretrain": "train a network on base classes",
    "transfer": "adapt an encoder to unlabeled images",
    "embed": "write the features of images to a file",
    "evaluate": "score methods on few-shot episodes",
    "table": "merge results into a LaTeX, Markdown or CSV table",
    "reproduce": "make the paper's tables and plots",
    "prepare": "convert a data set to tensorflow-datasets",
}


def main() -> None:
    """Run the command that the first argument names, or list the commands."""
    command = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if command in ("--help", "-h", "help"):
        listed = "\n".join(f"  {name:10} {purpose}" for name, purpose in COMMANDS.items())
        print(
            f"Usage: ptn COMMAND [--flag=value …]\n\n{listed}\n"
            "\n`ptn COMMAND --help` lists its flags."
        )
    elif command == "--version":
        print(f"ptn-jax {ptn_jax.__version__}")
    elif command in COMMANDS:
        sys.argv = [f"ptn {command}", *sys.argv[2:]]
        importlib.import_module(f"ptn_jax.launch.{command}").script.run()
    else:
        sys.exit(f"Error: Unknown command {command!r}. Choose from: {', '.join(COMMANDS)}.")
