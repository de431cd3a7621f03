"""The stored format is the schema's, whatever the classes look like."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tetrascope import Calibration, InputError
from tetrascope.io import calibration_mapping, calibration_schema
from tetrascope.io.calibration_folder import ARRAYS, INDEX, write_calibration
from tetrascope.io.calibration_mapping import BINDINGS, Binding, from_records, to_records
from tetrascope.io.calibration_schema import FIELDS, VERSION, Record

FORMAT_1 = Path(__file__).resolve().parents[1] / "fixtures" / "format-1"


def stored(folder):
    index = json.loads((folder / INDEX).read_bytes())
    with np.load(folder / ARRAYS) as arrays:
        return index["version"], calibration_schema.decode(index["content"], arrays)


def holds(now, then):
    """Whether a stored value has all that an earlier one had."""
    if isinstance(then, Record):
        return now.kind == then.kind and holds(now.fields, then.fields)
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, np.ndarray):
        return (now.dtype, now.shape, now.tobytes()) == (then.dtype, then.shape, then.tobytes())
    if isinstance(then, list | tuple):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_format_1_loses_nothing_when_it_is_written_again(tmp_path):
    write_calibration(Calibration.load(FORMAT_1), tmp_path)
    (old_version, then), (version, now) = stored(FORMAT_1), stored(tmp_path)
    assert (old_version, version) == (1, VERSION)
    assert holds(now, then)


def test_no_attribute_of_a_stored_class_is_forgotten():
    assert BINDINGS.keys() == FIELDS.keys()
    for kind, binding in BINDINGS.items():
        if dataclasses.is_dataclass(binding.cls) and binding.build is None:
            assert {f.name for f in dataclasses.fields(binding.cls) if f.init} == set(FIELDS[kind])


def test_a_class_can_change_while_its_record_stays(monkeypatch):
    @dataclasses.dataclass
    class Renamed:
        polynomials: tuple

    binding = Binding(
        Renamed, {"curves_nm": lambda new: new.polynomials}, lambda curves_nm: Renamed(curves_nm)
    )
    monkeypatch.setitem(calibration_mapping.BINDINGS, "bias", binding)
    bias = Calibration.load(FORMAT_1).channels["red"].bias
    assert len(bias.polynomials) == 3
    assert list(to_records(bias).fields) == ["curves_nm"]
    assert from_records(to_records(bias)) == bias


def test_an_older_version_passes_through_each_migration_in_turn(monkeypatch):
    def setting_middle(change):
        return lambda old: Record(
            old.kind, old.fields | {"middle_stage_um": change(old.fields["middle_stage_um"])}
        )

    stored_um = Calibration.load(FORMAT_1).middle_stage_um
    monkeypatch.setattr(calibration_schema, "VERSION", VERSION + 2)
    later = {VERSION: setting_middle(lambda um: um + 1), VERSION + 1: setting_middle(lambda um: um * 2)}
    monkeypatch.setattr(calibration_schema, "MIGRATIONS", calibration_schema.MIGRATIONS | later)
    assert Calibration.load(FORMAT_1).middle_stage_um == (stored_um + 1) * 2


@pytest.mark.parametrize(("old", "new"), [('"z_scale"', '"zscale"'), ('"gallery": {\n', '"other": {\n')])
def test_a_record_that_is_not_the_schemas_is_damage(tmp_path, old, new):
    index = shutil.copytree(FORMAT_1, tmp_path / "c") / INDEX
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(InputError, match="damaged"):
        Calibration.load(index.parent)
