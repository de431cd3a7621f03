"""Each way out of a process, taken by a real one in the middle of a recording."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import psutil
import pytest

import tetrascope
from tetrascope.acquisition import cores, exits
from tetrascope.signals import FATAL, INTERRUPTS

IS_WINDOWS = sys.platform == "win32"
windows_only = pytest.mark.skipif(not IS_WINDOWS, reason="Windows's own way out")
posix_only = pytest.mark.skipif(IS_WINDOWS, reason="Windows has no such signal")

# Reports what happens to the devices. It raises console events itself, since a test may have no console.
SPY = """
import ctypes, os, signal, sys, threading, time
from tetrascope import Controller, demo
from tetrascope.acquisition import cores
from tetrascope.io.movies.recording import RecordingWriter
from tetrascope_devices.shutter import Shutter
from tetrascope.signals import FATAL

for number in FATAL:  # a shell's background job inherits some as ignored
    signal.signal(number, signal.SIG_DFL)

def report(kind, name, word):
    original = getattr(kind, name)
    def spy(*arguments):
        original(*arguments)
        os.write(1, f"{word(*arguments)}\\n".encode())
    setattr(kind, name, spy)

def console(event):
    "What Windows does on a new thread of the process."
    if event:
        ctypes.windll.kernelbase.CtrlRoutine({"break": 1, "close": 2}[event])
    if event == "close":
        os._exit(1)

def count(writer, frame):
    if writer.frame_count == 4:
        threading.Thread(target=console, args=(os.environ["CONSOLE_EVENT"],), daemon=True).start()
    return "frame"

report(Shutter, "set_open", lambda shutter, is_open: "open" if is_open else "closed")
report(RecordingWriter, "write", count)
report(cores, "unload", lambda core: "unloaded")

def rig():
    return Controller.simulated(demo.rig(), realtime=True)
"""
COMMAND = """
from tetrascope.cli import main
sys.argv[1:] = "record --simulate --realtime --frames 100000 --out .".split()
"""
PROGRAMS = {
    "command": COMMAND + "main()",
    "window": COMMAND + "sys.argv.append('--view'); main()",
    "script": "rig().record(100_000, 'movie.tif')",
    "thread": "threading.Thread(target=rig().record, args=(100_000, 'movie.tif')).start(); time.sleep(600)",
    # On Windows no signal handler runs during this wait, as in any long call.
    "long call": "frames = rig().stream(out='movie.tif'); next(frames); threading.Event().wait(600)",
}


@contextmanager
def recording(program, folder, console_event=""):
    """A process with three frames on disk. It must end dark, unloaded, and with all its frames."""
    with subprocess.Popen(
        [sys.executable, "-c", SPY + PROGRAMS[program]],
        cwd=folder,
        env=os.environ | {"XDG_CONFIG_HOME": str(folder), "CONSOLE_EVENT": console_event},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
    ) as process:
        try:
            events = []
            while events.count("frame") < 3:
                events.append(process.stdout.readline().decode().strip())
                assert events[-1], process.stderr.read()
            yield process
            shown, said = (text.decode(errors="replace") for text in process.communicate(timeout=60))
        finally:
            process.kill()
    events += shown.split()
    assert [event for event in events if event != "frame"][-2:] == ["closed", "unloaded"], said
    assert "Traceback" not in said
    assert "may still be open" not in said
    with tetrascope.open_movie(folder / "movie.tif") as movie:
        assert len(movie) >= events.count("frame")
        assert movie[-1].min() > 0


@posix_only
@pytest.mark.parametrize(
    ("program", "name"), [("command", "SIGHUP"), ("window", "SIGQUIT"), ("thread", "SIGTERM")]
)
def test_a_signal_sent_twice(program, name, tmp_path):
    number = signal.Signals[name]
    with recording(program, tmp_path) as process:
        process.send_signal(number)
        process.send_signal(number)
    assert process.returncode in ((-number, 128 + number) if program == "thread" else (1, -number))


@windows_only
@pytest.mark.parametrize(
    ("program", "event"),
    [
        ("command", "break"),
        ("window", "break"),
        ("long call", "break"),
        ("command", "close"),
        ("script", "close"),
    ],
)
def test_ctrl_break_and_closing_the_console(program, event, tmp_path):
    with recording(program, tmp_path, event):
        pass  # it checks how the process ends


def tell_windows(process, message, wparam):
    """As Windows does: each top-level window in turn, waiting for its answer."""
    user32, window, owner = ctypes.WinDLL("user32"), 0, ctypes.c_ulong()
    ours = {process.pid, *(child.pid for child in psutil.Process(process.pid).children())}  # in a venv
    while window := user32.FindWindowExW(None, ctypes.c_void_p(window), None, None):
        user32.GetWindowThreadProcessId(ctypes.c_void_p(window), ctypes.byref(owner))
        if owner.value in ours:
            user32.SendMessageW(ctypes.c_void_p(window), message, ctypes.c_size_t(wparam), None)


@windows_only
@pytest.mark.parametrize("program", ["window", "long call"])
def test_logging_off(program, tmp_path):
    wm_endsession = 0x16
    with recording(program, tmp_path) as process:
        tell_windows(process, wm_endsession, wparam=True)
        process.kill()


@windows_only
def test_taskkill(tmp_path):
    wm_close = 0x10
    with recording("long call", tmp_path) as process:
        tell_windows(process, wm_close, wparam=0)


def test_ctrl_c_while_loading_runs_the_shutdown_preset(make_rig, edited_config, monkeypatch):
    load, unload, switch, states = cores._load, cores.unload, ("Activation", "Laser Operation"), []

    def interrupted(core, *arguments):
        load(core, *arguments)
        states.append(core.getProperty(*switch))
        raise KeyboardInterrupt

    monkeypatch.setattr(cores, "_load", interrupted)
    monkeypatch.setattr(
        cores, "unload", lambda core: (states.append(core.getProperty(*switch)), unload(core))
    )
    config = edited_config(
        "#py Property,Activation,Laser Operation,On",
        "#py ConfigGroup,System,Shutdown,Activation,Laser Operation,Off",
    )
    with pytest.raises(KeyboardInterrupt):
        make_rig(config=config)
    assert states == ["On", "Off"]


@pytest.fixture
def no_other_rig(monkeypatch):
    """As in a fresh process, whatever other tests have left open."""
    monkeypatch.setattr(exits, "_closers", [])
    monkeypatch.setattr(exits, "_exit_status", None)
    before = {number: signal.signal(number, signal.SIG_DFL) for number in FATAL}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def handlers():
    return [signal.getsignal(number) for number in INTERRUPTS]


@pytest.mark.usefixtures("no_other_rig")
@pytest.mark.parametrize("own", [signal.SIG_IGN, print])
def test_a_programs_own_handler_stays_and_the_others_come_back(make_rig, own):
    signal.signal(FATAL[0], own)
    before = handlers()
    first, second = make_rig(), make_rig()
    list(first.frames(2))
    first.close()
    assert signal.getsignal(FATAL[0]) is own
    assert signal.SIG_DFL not in handlers()
    second.close()
    assert handlers() == before


@pytest.mark.usefixtures("no_other_rig")
def test_a_rig_on_another_thread_is_closed_and_cannot_open_the_shutter_again(make_rig):
    is_lit, is_over, ends, before = threading.Event(), threading.Event(), [], handlers()

    def drive():
        ends.append(rig := make_rig(hardware={"timeout_s": 60}))
        rig = type(rig)(rig.core, rig.settings)  # on a core that stays loaded, and could obey
        ends.append(rig)
        frames = rig.frames(None)
        next(frames)
        is_lit.set()
        is_over.wait()
        try:
            rig.device(rig.shutter_label).call("open it", lambda: rig.core.setShutterOpen(True))
        except SystemExit as end:
            ends.append(end.code)

    thread = threading.Thread(target=drive)
    thread.start()
    is_lit.wait(120)
    owner = ends[0]
    exits.release(owner.close)
    assert owner.core.getShutterOpen()
    exits.close_all()
    is_over.set()
    thread.join()
    assert ends[2:] == [128 + signal.SIGTERM]
    assert not owner.core.getShutterOpen()
    assert not owner.core.isSequenceRunning()
    assert handlers() == before


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.usefixtures("no_other_rig")
def test_a_forked_worker_that_is_terminated_leaves_the_rig_alone(tmp_path):
    def close():
        (tmp_path / "closed").touch()
        exits.release(close)

    exits.guard(close)
    if not (child := os.fork()):
        signal.raise_signal(signal.SIGTERM)
        os._exit(0)
    exits.release(close)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM
    assert not (tmp_path / "closed").exists()
