"""What every command shares: flags, help, start-up, and errors without a traceback."""

import collections
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from absl import flags

from ptn_jax.errors import InputError, brief
from ptn_jax.system import paths

_OVERRIDE = "--config."
_PEER_LOST = ("gloo", "coordination", "connection", "heartbeat", "nccl")


class Script:
    """A command with flags of its own, so that several commands can share a process."""

    def __init__(self, doc: str | None, pod: bool = False, config: bool = False) -> None:
        self.flags = flags.FlagValues()
        self.flags.set_gnu_getopt()
        self.overrides: dict[str, str] = {}  # from --config.FIELD=VALUE
        self.repeated: dict[str, list[str]] = {}  # all the values of the flags that take several
        self.cpu_devices: Callable[[], int] = lambda: 2
        self._doc, self._pod, self._config = doc or "", pod, config
        self._required: list[str] = []
        self._paths: list[str] = []
        self._main: Callable[[], str] = str
        if pod:
            self.text("coordinator", "HOST:PORT of process 0, in a pod without Slurm or TPUs.")
            self.number("num_processes", None, "How many processes the pod has.")
            self.number("process_id", None, "This process's number, from 0.")

    def text(
        self, name: str, help: str, default: str | None = None, required: bool = False
    ) -> None:
        flags.DEFINE_string(name, default, help, self.flags)
        self._required += [name] * required

    def path(
        self, name: str, help: str, default: str | None = None, required: bool = False
    ) -> None:
        """A flag that may name a file or a folder: `~` is the home, and a URL is refused."""
        self.text(name, help, default, required)
        self._paths.append(name)

    def several_paths(self, name: str, help: str, required: bool = False) -> None:
        self.path(name, f"{help} It may be given several times.", required=required)
        self.repeated[name] = []

    def real(self, name: str, default: float, help: str) -> None:
        flags.DEFINE_float(name, default, help, flag_values=self.flags)

    def switch(self, name: str, default: bool, help: str) -> None:
        flags.DEFINE_bool(name, default, help, self.flags)

    def number(self, name: str, default: int | None, help: str) -> None:
        flags.DEFINE_integer(name, default, help, flag_values=self.flags)

    def main(self, function: Callable[[], str]) -> None:
        """Decorates the command's body, which returns its closing message."""
        self._main = function

    def _help(self) -> str:
        listed = flags.FlagValues.get_help(self.flags, include_special_flags=False)
        lines = [line for line in listed.splitlines() if line.startswith(" ")]
        if self._config:
            lines.append(
                "  --config.FIELD=VALUE: Set one field of the config; see docs/experiments.md."
            )
        return "\n".join([self._doc.strip(), "", *lines])

    def _values(self, arguments: list[str]) -> dict[str, list[str]]:
        """The different values that each flag was given, in order. absl keeps only the last."""
        found, remaining = collections.defaultdict[str, list[str]](list), iter(arguments)
        for argument in remaining:
            name, equals, value = argument.lstrip("-").partition("=")
            switch = name if name in self.flags else name.removeprefix("no")
            if switch in self.flags and self.flags[switch].boolean:
                name, value = switch, value.lower() or str(name == switch).lower()
            elif not equals:
                value = next(remaining, "")
            found[name] = [*(own for own in found[name] if own != value), value]
        return found

    def _take_repeats(self, arguments: list[str]) -> None:
        given = self._values(arguments)
        for name in self.repeated:
            self.repeated[name] = [paths.local(f"--{name}", own) for own in given[name] if own]
        for name, values in given.items():
            if len(values) > 1 and name not in self.repeated:
                dropped = " and ".join(f"--{name}={value}" for value in values[:-1])
                print(f"Warning: --{name}={values[-1]} replaces {dropped}.", file=sys.stderr)

    def _parse(self, arguments: list[str]) -> None:
        self.flags.unparse_flags()
        self.overrides = {}
        others, remaining = [], iter(arguments)
        for argument in remaining:
            if self._config and argument.startswith(_OVERRIDE):
                name, equals, value = argument.removeprefix(_OVERRIDE).partition("=")
                self.overrides[name] = value if equals else next(remaining, "")
            else:
                others.append(argument)
        try:
            stray = self.flags(["ptn", *others])[1:]
        except flags.Error as error:
            raise InputError(f"{error} (--help lists the flags)") from None
        if stray:
            raise InputError(f"Unexpected argument {stray[0]!r}. Flags are given as --name=value.")
        if missing := [f"--{name}" for name in self._required if not self.flags[name].value]:
            raise InputError(f"{' and '.join(missing)} must be given. --help lists the flags.")
        for name in self._paths:
            if text := self.flags[name].value:
                self.flags[name].value = paths.local(f"--{name}", text)
        self._take_repeats(arguments)

    def _start(self) -> str | None:
        from ptn_jax.system import hosts, runtime

        runtime.configure()
        if self._pod:
            from ptn_jax.system import clusters

            clusters.join(self.flags.coordinator, self.flags.num_processes, self.flags.process_id)
        runtime.use_cores(self.cpu_devices())
        message = self._main()
        return message if hosts.is_lead() else None

    def _fail(self, message: str, status: int) -> NoReturn:
        print(f"\n{message}" if sys.stderr.isatty() else message, file=sys.stderr, flush=True)
        if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
            os._exit(status)  # an orderly exit would wait for hosts that may be gone
        sys.exit(status)

    def run(self) -> None:
        if {"--help", "-h", "--helpfull", "--helpshort"} & set(sys.argv):
            return print(self._help())
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a name's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            self._parse(sys.argv[1:])
            if message := self._start():
                print(message)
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
            if not (self._pod and any(sign in text for sign in _PEER_LOST)):
                raise
            self._fail(
                f"Error: Lost another process of the pod ({brief(error)}). "
                "Start them all again to resume.",
                1,
            )
