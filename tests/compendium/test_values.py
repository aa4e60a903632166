import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncqlib.compendium import values

KINDS = {"pairs": "int", "step": "float", "rates": "list[float]", "label": "str", "net": "dict"}
YAML = "pairs: 1e5\nstep: 1e-3\nrates: [1, 2.5]\nlabel: café\n"
MEANT = {"pairs": 100_000, "step": 0.001, "rates": [1.0, 2.5], "label": "café"}


def load(folder, content):
    path = folder / "settings"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    entries = values.file_entries(path).items()
    return {name: values.from_node(name, node, KINDS.get(name, "object")) for name, node in entries}


@pytest.mark.parametrize(
    ("text", "kind", "meant"),
    [
        ("1e5", "int", 100_000),
        ("780_000", "int", 780_000),
        ("010", "int", 10),
        ("123456789012345678901", "int", 123456789012345678901),
        ("2", "float", 2.0),
        ("inf", "float", math.inf),
        ("false", "bool", False),
        ("[1, 2e-3]", "list[float]", [1.0, 0.002]),
        ("1,2,10", "list[float]", [1.0, 2.0, 10.0]),
        ("3", "list[int]", [3]),
        ("1e5 # no", "str", "1e5 # no"),
        ("{a: {no: 1e-3}, b: ['1', x]}", "dict", {"a": {"no": 0.001}, "b": ["1", "x"]}),
    ],
)
def test_command_line_values_arrive_as_meant(text, kind, meant):
    assert repr(values.from_text("x", text, kind)) == repr(meant)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("1.5", "int", "whole number"),
        ("true", "int", "whole number"),
        ("nan", "float", "a number"),
        ("1e999", "float", "a number"),
        ("", "float", "empty"),
        ("[1]", "float", "not a list"),
        ("2", "bool", "true or false"),
        ("[1, x]", "list[float]", r"x\[1\] must be a number"),
        ("0,5", "float", "decimal comma"),
        ("0,5", "list[float]", "decimal comma"),
        ("[0,5, 1,5]", "list[float]", "decimal comma"),
        ("[0,5; 1,5]", "list[float]", "decimal comma"),
        ("{mill: 2,5}", "dict", "decimal comma"),
    ],
)
def test_wrong_values_are_refused(text, kind, message):
    with pytest.raises(ValueError, match=message):
        values.from_text("x", text, kind)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\t\r"])
@pytest.mark.parametrize("text", [YAML, json.dumps(MEANT, indent="\t")], ids=["yaml", "json"])
def test_files_are_read_as_people_save_them(tmp_path, text, newline, encoding):
    assert load(tmp_path, text.replace("\n", newline).encode(encoding)) == MEANT


BOMB = "a0: &a0 [1, 1, 1]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("step: 0,5", "step: 0,5 has a decimal comma"),
        ('{"step": 0,5}', "line 1: 0,5 has a decimal comma"),
        ("step: 1\nstep: 2", "line 2: the key 'step' is repeated"),
        ('{"net": {"a": 1, "a": 2}}', "'a' is repeated"),
        ('pairs: "12"', "quoted text"),
        ("label: !!python/object/apply:os.getcwd []", "tags are not allowed"),
        ("label: café".encode("cp1252"), "save it as UTF-8"),
        ("step = 1", "name: value"),
        ("step: [1", "not YAML or JSON"),
        ("", "is empty"),
        ("a: &a [*a]", "levels deep"),
        pytest.param("a: " + "[" * 2000, "levels deep", id="deep"),
        pytest.param(BOMB, "expands past", id="aliases"),
        pytest.param("#" * 1_000_001, "larger than", id="large"),
    ],
)
def test_bad_files_get_a_message_that_names_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, content)


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False))
def test_json_round_trips(tmp_path_factory, label, step):
    settings = {"label": label, "step": step}
    assert load(tmp_path_factory.getbasetemp(), json.dumps(settings)) == settings
