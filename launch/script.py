"""This module gives every command its flags, its help, its start-up, and errors of one line."""

import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from absl import app, flags, logging

from ptn_jax.config import Config, flatten
from ptn_jax.config.fields import described
from ptn_jax.errors import InputError, brief, unknown
from ptn_jax.system import paths

_FIELD = "config."
_HELP_FLAGS = ("help", "helpshort", "helpfull", "helpxml")
_PEER_LOST = ("gloo", "coordination", "connection", "heartbeat", "nccl")


class Script:
    """A script is a command with separate flags, so that several commands can share a process."""

    def __init__(
        self, doc: str | None, *, pod: bool = False, config: bool = False, takes_files: bool = False
    ) -> None:
        self.files: list[str] = []  # These are the arguments that are no flags.
        self._takes_files = takes_files
        self.flags = flags.FlagValues()
        self.flags.set_gnu_getopt()
        self.cpu_devices: Callable[[], int] = lambda: 2
        self._doc, self.runs_on_pods = doc or "", pod
        self._required: list[str] = []
        self._paths: dict[str, Callable[[str, str], str]] = {}
        self._main: Callable[[], str] = str
        if pod:
            self.text("coordinator", "HOST:PORT of process 0, in a pod without Slurm or TPUs.")
            self.number("num_processes", None, "How many processes the pod has.")
            self.number("process_id", None, "This process's number, from 0.")
        self._fields = flatten(Config()) if config else {}
        for name, default, spec in described(Config()) if config else ():
            meaning = spec.metadata.get("meaning") or "a field of the config"
            self.text(_FIELD + name, f"Sets {meaning}. Default: the config's, or else {default!r}.")

    @property
    def overrides(self) -> dict[str, str]:
        """Return the config's fields that the command line sets."""
        values = {name: self.flags[_FIELD + name].value for name in self._fields}
        return {name: value for name, value in values.items() if value is not None}

    def text(
        self, name: str, help: str, default: str | None = None, required: bool = False
    ) -> None:
        """Define a flag whose value is text."""
        flags.DEFINE_string(name, default, help, self.flags)
        if required:
            self._required.append(name)

    def path(
        self,
        name: str,
        help: str,
        default: str | None = None,
        required: bool = False,
        meaning: Callable[[str, str], str] = paths.local,
    ) -> None:
        """Define a flag that names a file or a folder. By default, a URL is refused."""
        self.text(name, help, default, required)
        self._paths[name] = meaning

    def several(self, name: str, help: str) -> None:
        """Define a flag that may be given several times, and whose value is a list."""
        flags.DEFINE_multi_string(name, [], help, self.flags)

    def several_paths(self, name: str, help: str) -> None:
        """Define a flag like those of `path`, whose value is a list."""
        self.several(name, help)
        self._paths[name] = paths.local

    def real(self, name: str, default: float | None, help: str) -> None:
        """Define a flag whose value is a float."""
        flags.DEFINE_float(name, default, help, flag_values=self.flags)

    def switch(self, name: str, *, default: bool, help: str) -> None:
        """Define a flag that is turned on as `--NAME`, and off as `--noNAME`."""
        flags.DEFINE_bool(name, default, help, self.flags)

    def number(self, name: str, default: int | None, help: str) -> None:
        """Define a flag whose value is a whole number."""
        flags.DEFINE_integer(name, default, help, flag_values=self.flags)

    def main(self, function: Callable[[], str]) -> None:
        """Register the decorated function as the command's body. It returns the closing message."""
        self._main = function

    def _help(self, every_flag: flags.FlagValues) -> str:
        """Return the text of `--help`, which leaves the config's many fields to `--helpfull`."""
        if every_flag.helpfull:
            return f"{self._doc.strip()}\n{every_flag.get_help()}"
        usual = flags.FlagValues()
        for name in self.flags:
            if not name.startswith(_FIELD):
                usual[name] = self.flags[name]
        lines = usual.get_help(prefix="  ", include_special_flags=False).splitlines()
        if self._fields:
            lines.append("  --config.FIELD=VALUE: Set one field of the config.")
        lines.append("  --helpfull: List every flag, with absl's, such as --flagfile, and JAX's.")
        return "\n".join([self._doc.strip(), "", *lines])

    def _with_library_flags(self, arguments: list[str]) -> flags.FlagValues:
        """Return this command's flags, with absl's, and with JAX's if any of those is wanted."""
        if any(word.lstrip("-").startswith(("jax_", "nojax_", "helpfull")) for word in arguments):
            import jax  # It takes seconds to import, so most commands put that off.

            if "jax_debug_nans" not in flags.FLAGS:
                jax.config.config_with_absl()
        every_flag = flags.FlagValues()
        every_flag.set_gnu_getopt()
        for values in (flags.FLAGS, self.flags):
            for name in {values[name].name for name in values} - set(_HELP_FLAGS):
                every_flag[name] = values[name]
        for module, defined in flags.FLAGS.flags_by_module_dict().items():
            for flag in (flag for flag in defined if flag.name not in _HELP_FLAGS):
                every_flag.register_flag_by_module(module, flag)
        for name in self.flags:
            every_flag.register_flag_by_module("ptn", self.flags[name])
        for name in _HELP_FLAGS[:3]:
            short_name = "h" if name == "help" else None
            flags.DEFINE_bool(
                name,
                default=False,
                help="Show help.",
                flag_values=every_flag,
                module_name="ptn",
                short_name=short_name,
            )
        return every_flag

    def _check(self) -> None:
        """Refuse missing flags, expand the paths, and warn of a flag that is given twice."""
        is_dry_run = "dry_run" in self.flags and self.flags.dry_run
        required = [n for n in self._required if not (is_dry_run and n in ("out", "encoder"))]
        if missing := [f"--{name}" for name in required if not self.flags[name].value]:
            raise InputError(f"{' and '.join(missing)} must be given. --help lists the flags.")
        for name, meaning in self._paths.items():
            flag = self.flags[name]
            if isinstance(flag.value, list):
                given = filter(None, dict.fromkeys(flag.value))
                flag.value = [meaning(f"--{name}", text) for text in given]
            elif flag.value:
                flag.value = meaning(f"--{name}", flag.value)
        for flag in (self.flags[name] for name in self.flags):
            if flag.present > 1 and not isinstance(flag.value, list):
                print(
                    f"Warning: --{flag.name} is given {flag.present} times. The last, "
                    f"{flag.value}, replaces the others.",
                    file=sys.stderr,
                )

    def _parse(self, argv: list[str]) -> list[str]:
        """Parse the command line for `absl.app`, and raise `InputError` at a wrong flag."""
        self.flags.unparse_flags()
        try:
            arguments = self.flags.read_flags_from_files(argv[1:])
            every_flag = self._with_library_flags(arguments)
            stray = every_flag([argv[0], *arguments])[1:]
        except flags.Error as error:
            name = getattr(error, "flagname", "")
            if self._fields and name.startswith(_FIELD):
                raise unknown("config field", name.removeprefix(_FIELD), self._fields) from None
            raise InputError(f"{error} (--help lists the flags)") from None
        self.flags.mark_as_parsed()
        flags.FLAGS.mark_as_parsed()
        if any(every_flag[name].value for name in _HELP_FLAGS[:3]):
            print(self._help(every_flag))
            sys.exit(0)
        self.files = [paths.local("A file", text) for text in stray] if self._takes_files else []
        if stray and not self._takes_files:
            raise InputError(f"Unexpected argument {stray[0]!r}. Flags are given as --name=value.")
        self._check()
        if not flags.FLAGS["verbosity"].present:  # `app.run` would show every library's log.
            flags.FLAGS["verbosity"].value = logging.WARNING
            flags.FLAGS["verbosity"].using_default_value = False
        return argv[:1]

    def _start(self) -> str | None:
        """Set up the process and any pod, run the body, and return the lead host's message."""
        from ptn_jax.system import hosts, runtime

        runtime.configure(is_quiet=not flags.FLAGS["verbosity"].present)
        if self.runs_on_pods:
            from ptn_jax.system import clusters

            clusters.join(self.flags.coordinator, self.flags.num_processes, self.flags.process_id)
        runtime.use_cores(self.cpu_devices())
        message = self._main()
        return message if hosts.is_lead() else None

    def _fail(self, message: str, status: int) -> NoReturn:
        """Print an error's message, and exit with this status."""
        from ptn_jax.system.messages import printable

        message = printable(message)
        print(f"\n{message}" if sys.stderr.isatty() else message, file=sys.stderr, flush=True)
        if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
            os._exit(status)  # An orderly exit would wait for hosts that may be gone.
        sys.exit(status)

    def _run(self, _: Any) -> None:
        """Run the command, with SIGTERM treated as Ctrl-C."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if message := self._start():
            from ptn_jax.system.messages import printable

            print("\n".join(map(printable, message.split("\n"))))

    def run(self) -> None:
        """Run the command under `absl.app`, and end a failure with a message of one line."""
        if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a name's letters.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            app.run(self._run, flags_parser=self._parse)
        except SystemExit as stop:
            if stop.code:
                raise
        except InputError as error:
            self._fail(f"Error: {error}", 1)
        except KeyboardInterrupt:
            self._fail("Stopped. The work so far is saved: run the same command to go on.", 130)
        except OSError as error:
            self._fail(f"Error: {error}", 1)
        except (MemoryError, RuntimeError, ValueError) as error:
            text = str(error).lower()
            if isinstance(error, MemoryError) or "out of memory" in text:
                self._fail(
                    f"Error: Out of memory ({brief(error)}). Use smaller batches or input.", 1
                )
            if not (self.runs_on_pods and any(sign in text for sign in _PEER_LOST)):
                raise
            self._fail(
                f"Error: Lost another process of the pod ({brief(error)}). "
                "Start them all again to resume.",
                1,
            )
