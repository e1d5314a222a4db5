import sys
from types import SimpleNamespace

import jax
import pytest

from od2n_jax.runtime.console import terminal, time_left


def test_a_note_is_neither_markup_nor_a_command_to_the_terminal(capsys):
    terminal.note("[red]é[/x] :smile: \x1b[2J")
    assert capsys.readouterr() == ("", "[red]é[/x] :smile: \\x1b[2J\n")


@pytest.fixture
def clock(monkeypatch):
    """Not the real module, whose clock other threads read too."""
    clock = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(terminal, "time", clock)
    monkeypatch.setattr(time_left, "time", clock)
    return clock


def test_a_log_gets_a_few_lines_whose_time_left_ignores_the_slow_start(capsys, clock):
    with terminal.progress("Planning") as show:
        for done in range(1, 26):
            clock.now_s += 600 if done == 1 else 1
            show(done / 25)
    lines = ["...", ": 4%", ": 44%, about 15 s left", ": 84%, about 5 s left"]
    assert capsys.readouterr() == ("", "".join(f"Planning{line}\n" for line in lines))


def test_work_that_was_resumed_sets_no_pace(clock):
    left = time_left.TimeLeft()
    assert left.after(0.8) is None
    clock.now_s += 60
    assert left.after(0.9) == pytest.approx(60)


def test_a_step_in_which_jax_compiles_sets_no_pace(clock, monkeypatch):
    monkeypatch.setattr(time_left, "_NEGLIGIBLE_COMPILING_S", 1e-9)
    with time_left.time_left() as left:
        left.after(0.1)
        jax.jit(lambda x: x + 1)(1.0)
        clock.now_s += 500
        assert left.after(0.2) is None
        clock.now_s += 10
        assert left.after(0.3) == pytest.approx(70)


@pytest.mark.parametrize(
    ("left_s", "words"),
    [(0.2, "5 s"), (43, "45 s"), (58, "1 min"), (1000, "17 min"), (9000, "2.5 h")],
)
def test_the_time_left_is_rounded(left_s, words):
    assert time_left.in_words(left_s) == f"about {words} left"


def test_a_terminal_gets_a_bar_and_its_cursor_back(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    with terminal.progress("[/day]") as show:
        show(0.5)
    out, err = capsys.readouterr()
    assert out == ""
    assert "[/day]" in err and "50%" in err
    assert err.rindex("\x1b[?25h") > err.rindex("\x1b[?25l")
