"""Calls the command line's `main` as a new process would, without the second that one takes."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from unittest import mock

import pytest

from streamcov import cli, text


def call_main(arguments, timeout, cwd=None):
    """Returns what `subprocess.run` would. An exception that `main` lets out fails the test."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        with (
            contextlib.chdir(cwd or "."),
            mock.patch.object(sys, "argv", ["streamcov", *arguments]),
            _redirected("stdout", 1, stdout),
            _redirected("stderr", 2, stderr),
            _fresh_log(),
            _printed_warnings(),
            _own_signals(timeout),
            pytest.raises(SystemExit) as ending,
        ):
            cli.main()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(
            arguments, ending.value.code, stdout.read(), stderr.read()
        )


@contextlib.contextmanager
def _redirected(name, descriptor, file):
    """The descriptor goes too, so that whatever a compiled library prints is seen."""
    original = os.dup(descriptor)
    os.dup2(file.fileno(), descriptor)
    try:
        with (
            open(descriptor, "w", buffering=1, closefd=False) as stream,
            mock.patch.object(sys, name, stream),
        ):
            yield
    finally:
        os.dup2(original, descriptor)
        os.close(original)


@contextlib.contextmanager
def _fresh_log():
    """Without pytest's handlers, other libraries' complaints reach stderr, as they do for users."""
    text._warn_once.cache_clear()
    ours, root = logging.getLogger("streamcov"), logging.getLogger()
    level = ours.level
    with mock.patch.object(ours, "handlers", []), mock.patch.object(root, "handlers", []):
        try:
            yield
        finally:
            ours.setLevel(level)
            text._warn_once.cache_clear()


@contextlib.contextmanager
def _printed_warnings():
    """A warning that a user would see goes to stderr, where tests count the lines."""

    def show(message, category, filename, lineno, *_):
        if not issubclass(category, DeprecationWarning | ResourceWarning):
            sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _own_signals(timeout):
    """Fails a command that hangs, and afterwards puts back the handlers that it replaced."""
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGALRM
    handlers = {number: signal.getsignal(number) for number in numbers}
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"the command ran for {timeout} s"))
    signal.alarm(timeout)
    try:
        yield
    finally:
        signal.alarm(0)
        for number, handler in handlers.items():
            signal.signal(number, handler)
