"""No name in a recording or a message acts on the terminal."""

import io
import sys
import unicodedata

from hypothesis import given
from hypothesis import strategies as st
from log_files import RANGE, START, message, typestore, write_bag
from rosbags.typesys import Stores

from observer_nodes import InputError
from observer_nodes.cli import main
from observer_nodes.logs import open_log
from observer_nodes.terminal import visible, visible_output

NAME, SPELLED = "a\x1b[2J\x1b]0;title\x07\x9b1m\r", r"a\x1b[2J\x1b]0;title\x07\x9b1m\r"


@given(st.text(st.characters(max_codepoint=0x300)))
def test_only_control_characters_are_spelled_out(text):
    def controls(letters):
        return [letter for letter in letters if unicodedata.category(letter) == "Cc" and letter not in "\t\n"]

    assert not controls(visible(text))
    assert (visible(text) == text) == (not controls(text))


def test_a_command_spells_out_a_topic_in_its_table_and_a_file_in_its_error(tmp_path, capsys):
    store = typestore(Stores.ROS2_JAZZY)
    bag = write_bag(tmp_path / "run", [(f"/{NAME}", START, message(store, RANGE, {}, START))], store)
    assert main(["init", str(bag), "--out", str(tmp_path / "a.yaml")]) == 2
    assert main(["init", str(tmp_path / NAME)]) == 2
    out, err = capsys.readouterr()
    assert SPELLED in out and SPELLED in err and "\x1b" not in out + err


def test_errors_and_warnings_are_spelled_out_for_callers_in_python_too(tmp_path, caplog):
    assert str(InputError(f"frame_id is '{NAME}'")) == f"frame_id is '{SPELLED}'"
    (tmp_path / "range.csv").write_text("stamp,range\n1.0,2\n")
    with open_log(tmp_path) as log:
        log.warn(NAME)
    assert caplog.messages == [f"warning: {SPELLED}"]


def test_a_progress_bar_still_returns_to_its_start(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with visible_output():
        sys.stderr.write(f"\r{NAME} 50%")
        sys.stderr.write("\x1b[A")
    assert screen.getvalue() == f"\r{SPELLED} 50%\x1b[A"
